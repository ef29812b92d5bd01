/* An array that grows, and the sum of two numbers that are held as logarithms. */
#ifndef WFB_BUFFER_H
#define WFB_BUFFER_H

#include <math.h>
#include <stdlib.h>

/* It starts as zeros, and its owner frees `items`. */
typedef struct {
    void *items;
    size_t bytes;
} wfb_buffer;

/* The items, with room for `count` of `size` bytes; NULL if there is no memory. They may move. */
static inline void *wfb_reserve(wfb_buffer *buffer, size_t count, size_t size)
{
    if (count * size <= buffer->bytes)
        return buffer->items;
    void *items = realloc(buffer->items, 2 * count * size);
    if (items)
        *buffer = (wfb_buffer){items, 2 * count * size};
    return items;
}

static inline double wfb_log_add(double a, double b)
{
    const double negligible = 45; /* adds under 1e-19 */
    double top = fmax(a, b), gap = fabs(a - b);
    return top == -INFINITY || gap > negligible ? top : top + log1p(exp(-gap));
}

#endif
