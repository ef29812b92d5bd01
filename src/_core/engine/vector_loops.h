/* How each compiler is led to vectorise the loops over lanes. */

/* Under a sanitizer nothing vectorises, and unrolled or inlined code takes minutes to compile. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SANITIZED
#endif

/* A compiler would unroll so short a loop first, and then fail to vectorise it. */
#if defined(__clang__)
#define ROLLED _Pragma("clang loop unroll(disable)")
#define UNROLLED
#elif defined(__GNUC__) && !defined(SANITIZED)
#define ROLLED _Pragma("GCC unroll 1")
#define UNROLLED _Pragma("GCC unroll 32")
#else
#define ROLLED
#define UNROLLED
#endif
#define EACH_POWER(k, terms) UNROLLED for (int k = 1; k < terms; k++)
#define UNROLL(k, count) UNROLLED for (int k = 0; k < count; k++)
#define EACH(lane) ROLLED for (int lane = 0; lane < WFB_LANES; lane++)

#if defined(SANITIZED)
#define INLINE static inline
#elif defined(__GNUC__) || defined(__clang__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static __forceinline
#endif
#define RESTRICT __restrict
