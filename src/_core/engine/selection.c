#include "selection.h"

#include "mutation.h"

/* On this many Chebyshev points for each degree, a polynomial comes within 0.2% of its greatest. */
#define POINTS_PER_DEGREE 25
/* Mutation bends paths as much as selection of this many times its theta. */
#define THETA_STRENGTH 3

wfb_period wfb_period_of(const wfb_epoch *e)
{
    double h = e->gamma == 0 ? 0.5 : e->h;
    return (wfb_period){e->start, e->size, {e->gamma * (2 * h), e->gamma * (2 * (1 - 2 * h))}};
}

double wfb_period_gamma(const wfb_period *period)
{
    double mean = 0;
    for (int k = 0; k < WFB_SELECTION_TERMS; k++)
        mean += period->sigma[k] / (k + 1);
    return mean;
}

double wfb_polynomial_at(const wfb_polynomial *p, double c)
{
    double value = 0;
    for (int k = p->terms; k-- > 0;)
        value = value * c + p->c[k];
    return value;
}

void wfb_polynomial_add(wfb_polynomial *sum, const wfb_polynomial *p, double factor)
{
    for (int k = 0; k < p->terms; k++)
        sum->c[k] += factor * p->c[k];
    sum->terms = p->terms > sum->terms ? p->terms : sum->terms;
    while (sum->terms > 0 && sum->c[sum->terms - 1] == 0)
        sum->terms--;
}

wfb_polynomial wfb_polynomial_slope(const wfb_polynomial *p)
{
    wfb_polynomial slope = {0};
    for (int k = 1; k < p->terms; k++)
        slope.c[slope.terms++] = k * p->c[k];
    return slope;
}

void wfb_polynomial_mirror(wfb_polynomial *p)
{
    for (int k = 1; k < p->terms; k += 2)
        p->c[k] = -p->c[k];
}

double wfb_polynomial_bound(const wfb_polynomial *p, int power)
{
    double sum = 0;
    for (int k = 1; k < p->terms; k++) {
        double term = fabs(p->c[k]);
        for (int i = 0; i < power; i++)
            term *= k;
        sum += term;
    }
    return sum;
}

wfb_polynomial wfb_polynomial_product(const wfb_polynomial *p, const wfb_polynomial *q)
{
    wfb_polynomial result = {p->terms && q->terms ? p->terms + q->terms - 1 : 0, {0}};
    for (int i = 0; i < p->terms; i++) {
        for (int j = 0; j < q->terms; j++)
            result.c[i + j] += p->c[i] * q->c[j];
    }
    return result;
}

/* NaN if a coefficient has overflowed. */
static double greatest_size(const wfb_polynomial *p)
{
    int points = p->terms > 2 ? POINTS_PER_DEGREE * (p->terms - 1) : 0;
    double greatest = points ? 0 * wfb_polynomial_bound(p, 0) : fabs(p->c[0]) + fabs(p->c[1]);
    for (int i = 0; points && i <= points; i++) {
        double size = fabs(wfb_polynomial_at(p, cos(WFB_PI * i / points)));
        greatest = size > greatest ? size : greatest;
    }
    return greatest;
}

wfb_selection wfb_selection_of(const wfb_period *period)
{
    static const wfb_polynomial one = {1, {1}}, x = {2, {0.5, -0.5}};
    wfb_polynomial sigma = {0};
    for (int k = WFB_SELECTION_TERMS; k-- > 0;) {
        sigma = wfb_polynomial_product(&sigma, &x);
        wfb_polynomial_add(&sigma, &one, period->size * period->sigma[k]);
    }
    wfb_selection selection = {{sigma.terms ? sigma.terms + 1 : 0, {0}}, greatest_size(&sigma), 0};
    for (int k = 0; k < sigma.terms; k++)
        selection.fitness.c[k + 1] = sigma.c[k] / (-2 * (k + 1));
    /* A slope in sigma doubles the potential's frequencies in the angle. It adds |sigma'| / 4. */
    wfb_polynomial slope = wfb_polynomial_slope(&sigma);
    selection.strength = selection.greatest + greatest_size(&slope) / 2;
    for (int side = 0; side < 2; side++)
        selection.theta[side] = period->size * period->theta[side];
    selection.strength += THETA_STRENGTH * fmax(selection.theta[0], selection.theta[1]);
    return selection;
}

/* In the angle, the second derivative of p(c) is (1 - c^2) p'' - c p'. */
static wfb_polynomial curvature(const wfb_polynomial *p)
{
    wfb_polynomial result = {p->terms, {0}};
    for (int k = 0; k < p->terms; k++)
        result.c[k] = -k * k * p->c[k] + (k + 2 < p->terms ? (k + 2) * (k + 1) * p->c[k + 2] : 0);
    return result;
}

void wfb_set_potential(wfb_potential *w, const wfb_selection *selection)
{
    /* With d/dx = -2 d/dc and x(1-x) = (1 - c^2) / 4, W = (1 - c^2) (A'^2 + A'') / 2 in c. */
    static const wfb_polynomial half_sine_squared = {3, {0.5, 0, -0.5}};
    wfb_polynomial first = wfb_polynomial_slope(&selection->fitness);
    wfb_polynomial second = wfb_polynomial_slope(&first),
                   inner = wfb_polynomial_product(&first, &first);
    wfb_polynomial_add(&inner, &second, 1);
    w->value = wfb_polynomial_product(&inner, &half_sine_squared);
    if (wfb_mutates(selection->theta)) {
        wfb_polynomial added = wfb_mutation_potential(selection->theta, &selection->fitness);
        wfb_polynomial_add(&w->value, &added, 1);
    }
    w->slope = wfb_polynomial_slope(&w->value);
    w->second = curvature(&w->value);
    w->second_slope = wfb_polynomial_slope(&w->second);
    w->fourth = curvature(&w->second);
    w->sixth = curvature(&w->fourth);
    for (int k = 0; k < WFB_LOW_TERMS; k++) {
        w->low[0][k] = (float)w->slope.c[k], w->low[1][k] = (float)w->second.c[k];
        w->low[2][k] = (float)w->second_slope.c[k], w->low[3][k] = (float)w->fourth.c[k];
    }
    w->first_bound = wfb_polynomial_bound(&w->value, 1);
    w->third_bound = wfb_polynomial_bound(&w->value, 3);
    w->sixth_bound = wfb_polynomial_bound(&w->value, 6);
}
