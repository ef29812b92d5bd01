/* What the C harnesses share; include it first. They are compiled with malloc, calloc and
 * realloc renamed to the functions below. */
#undef malloc
#undef calloc
#undef realloc

#include <stdio.h>
#include <stdlib.h>

#define REQUIRE(condition) \
    ((condition) ? (void)0 : (printf("line %d: %s\n", __LINE__, #condition), exit(1)))

static long countdown; /* the allocation that takes this to 0 fails */

static int fails(void) { return countdown > 0 && --countdown == 0; }
void *counted_malloc(size_t size) { return fails() ? NULL : malloc(size); }
void *counted_calloc(size_t count, size_t size) { return fails() ? NULL : calloc(count, size); }
void *counted_realloc(void *old, size_t size) { return fails() ? NULL : realloc(old, size); }
