/* The chain's kernels for any processor. */
#include "chain.h"

#define KERNELS wfb_chain_portable
#include "chain_kernels.h"
