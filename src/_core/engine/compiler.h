/* What the engine needs from a compiler, and which instruction sets it can be built for. */
#ifndef WFB_COMPILER_H
#define WFB_COMPILER_H

#include <float.h>

/* The engine rounds by adding and subtracting constants, and computes with infinities. */
#if defined(__FAST_MATH__) || defined(_M_FP_FAST) || __FINITE_MATH_ONLY__ || FLT_EVAL_METHOD == 2
#error "wfbridge needs IEEE arithmetic: compile it without -ffast-math, -Ofast or x87 code"
#endif

/* Vectors are loaded fastest from the start of a cache line. */
#define WFB_LINE 64
#ifdef _MSC_VER
#define WFB_ALIGNED __declspec(align(64))
#else
#define WFB_ALIGNED __attribute__((aligned(WFB_LINE)))
#endif

/* Ask for the cache line of an address that will soon be written. */
#if defined(__GNUC__) || defined(__clang__)
#define WFB_PREFETCH(address) __builtin_prefetch(address, 1)
#else
#define WFB_PREFETCH(address) ((void)(address))
#endif

/* Clang in any mode, clang-cl included. MSVC cannot set the target of a function. */
#if defined(__x86_64__) && (defined(__GNUC__) || defined(__clang__)) && !defined(_M_ARM64EC)
#define WFB_X86_VARIANTS 1
#endif

#endif
