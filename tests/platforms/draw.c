/* The engine as a program, for platforms that have no Python here. law.py drives it.
 *
 *   draw             prints the vector variants that this processor runs, slowest first
 *   draw JOB OUT     draws the bridge in the text file JOB, and writes doubles to OUT
 *
 * A job is: variant, seed, paths, start, end, duration, the two thetas; the number of epochs, and
 * for each its start, size, number of coefficients and those; the number of times, and those; and
 * the two columns to write for each path.
 */
#include <stdio.h>
#include <stdlib.h>

#include "diffusion.h"
#include "pass.h"

#define MOST_EPOCHS 16
#define MOST_TIMES 2048
#define CHUNK 1024 /* paths */

static void require(int holds, const char *otherwise)
{
    if (!holds) {
        printf("draw: %s\n", otherwise);
        exit(1);
    }
}

static void check(int error) { require(!error, wfb_strerror(error)); }

static double number(FILE *job)
{
    double value;
    require(fscanf(job, "%lf", &value) == 1, "a job is cut short");
    return value;
}

static size_t count(FILE *job, size_t most)
{
    double value = number(job);
    require(value >= 0 && value <= (double)most, "a count is out of range");
    return (size_t)value;
}

static wfb_diffusion *read_model(FILE *job)
{
    wfb_diffusion *model;
    wfb_epoch epochs[MOST_EPOCHS] = {{0}};
    double sigma[MOST_EPOCHS][WFB_SELECTION_TERMS], theta0 = number(job), theta1 = number(job);
    size_t terms[MOST_EPOCHS], num_epochs = count(job, MOST_EPOCHS);
    for (size_t i = 0; i < num_epochs; i++) {
        epochs[i].start = number(job);
        epochs[i].size = number(job);
        terms[i] = count(job, WFB_SELECTION_TERMS);
        for (size_t k = 0; k < terms[i]; k++)
            sigma[i][k] = number(job);
    }
    check(wfb_diffusion_create(epochs, num_epochs, &model));
    for (size_t i = 0; i < num_epochs; i++)
        check(wfb_diffusion_set_selection(model, i, sigma[i], terms[i]));
    check(wfb_diffusion_set_mutation(model, theta0, theta1));
    return model;
}

/* By the internal interface, since the public one always takes the fastest variant. */
static void run(int variant, FILE *job, FILE *out)
{
    static double times[MOST_TIMES], frequencies[CHUNK * MOST_TIMES];
    wfb_pass_spec spec = {.forward = 1, .variant = variant};
    wfb_draw draw = {.far_frequencies = &spec.far_low,
                     .far_times = &spec.horizon,
                     .times = times,
                     .frequencies = frequencies};
    wfb_pass *pass;
    draw.key[0] = count(job, INT32_MAX);
    size_t paths = count(job, INT32_MAX);
    spec.anchor = number(job);
    spec.far_low = spec.far_high = number(job);
    spec.horizon = number(job);
    wfb_diffusion *model = read_model(job);
    spec.periods = model->periods, spec.num_periods = model->num_periods;
    draw.num_times = count(job, MOST_TIMES);
    for (size_t i = 0; i < draw.num_times; i++)
        times[i] = number(job);
    size_t early = count(job, draw.num_times - 1), late = count(job, draw.num_times - 1);

    check(wfb_pass_create(&spec, NULL, &pass));
    for (; draw.first < paths; draw.first += CHUNK) {
        draw.num_paths = paths - draw.first < CHUNK ? paths - draw.first : CHUNK;
        check(wfb_pass_sample(pass, &draw, NULL));
        for (size_t i = 0; i < draw.num_paths; i++) {
            const double *row = frequencies + i * draw.num_times;
            double pair[2] = {row[early], row[late]};
            require(fwrite(pair, sizeof pair, 1, out) == 1, "cannot write");
        }
    }
    wfb_pass_free(pass);
    wfb_diffusion_free(model);
}

int main(int argc, char **argv)
{
    int variant;
    if (argc != 3) {
        for (variant = 1; variant <= wfb_num_variants(); variant++)
            printf("%s\n", wfb_kernels_of(variant, 0)->name);
        return 0;
    }
    FILE *job = fopen(argv[1], "r"), *out = fopen(argv[2], "wb");
    require(job && out, "cannot open the files");
    variant = (int)count(job, INT32_MAX);
    require(variant >= 1 && variant <= wfb_num_variants(), "no such variant");
    run(variant, job, out);
    require(fclose(out) == 0, "cannot write");
    return 0;
}
