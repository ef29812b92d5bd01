/* The kernels for any processor, with whatever vectors the compiler's baseline has. */
#include "lanes.h"

#define KERNELS wfb_kernels_portable
#define KERNELS_NAME "portable"
#include "vector_all.h"
