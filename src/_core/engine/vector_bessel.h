/* The modified Bessel function of a pole, in each lane. */

/* Horner's rule for the first `count` Taylor coefficients of a polynomial. */
INLINE void taylor(const double *RESTRICT p, int terms, double z, int count, double *RESTRICT d)
{
    UNROLL(j, count)
        d[j] = 0;
    UNROLL(k, terms) {
        EACH_POWER(j, count)
            d[count - j] = d[count - j] * z + d[count - j - 1];
        d[0] = d[0] * z + p[terms - 1 - k];
    }
}

typedef struct {
    double log[WFB_LANES];    /* of e^(-u) I_nu(u) u^-nu */
    double excess[WFB_LANES]; /* m - 1/2, where m = alpha + u I_(nu+1) / I_nu - u */
} any_bessel;

/* In the lanes that are `wanted`: from Debye's expansion, which holds where either u or nu is
 * large, and otherwise from the power series. Both give 1e-11. */
static void bessel_at(const wfb_pole *RESTRICT pole, const double *RESTRICT u,
                      const int32_t *RESTRICT wanted, any_bessel *RESTRICT out)
{
    const double nu = pole->shape - 1, least = WFB_DEBYE_FROM,
                 log_root_two_pi = 0.91893853320467274;
    int32_t series[WFB_LANES], small = 0, large = 0;
    EACH(l) {
        series[l] = wanted[l] & (u[l] < least) & (u[l] * u[l] + nu * nu < least * least);
        small |= series[l], large |= wanted[l] & !series[l];
    }
    if (large) {
        EACH(l) {
            double z = series[l] || !wanted[l] ? least : u[l], sum[2];
            double r = z > 1e100 ? z : sqrt(z * z + nu * nu), w = 1 / r, rise = nu * nu / (r + z);
            double share = (nu * w) * (nu * w);
            taylor(pole->debye, WFB_DEBYE_TERMS, w, 2, sum);
            double log = rise - nu * log_double(nu + r) + log_double(sum[0] * sum[0] * w) / 2;
            double excess = rise + share / 2 - (1 - share) * w * sum[1] / sum[0];
            out->log[l] = wanted[l] ? log - log_root_two_pi : out->log[l];
            out->excess[l] = wanted[l] ? excess : out->excess[l];
        }
    }
    if (small) {
        EACH(l) {
            double q = series[l] ? u[l] * u[l] / 4 : 0, sum[2];
            taylor(pole->power, WFB_POWER_TERMS, q, 2, sum);
            double log = pole->log_first + log_double(sum[0]) - u[l];
            out->log[l] = series[l] ? log : out->log[l];
            out->excess[l] = series[l] ? nu + 0.5 + 2 * q * sum[1] / sum[0] - u[l] : out->excess[l];
        }
    }
}
