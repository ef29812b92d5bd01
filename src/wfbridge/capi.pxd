# The C interface of wfbridge.h, for Cython. Compile wfbridge.capi.sources() into the client.

from libc.stdint cimport uint64_t


cdef extern from "wfbridge.h" nogil:
    enum:
        WFB_OK
        WFB_ERR_MEMORY
        WFB_ERR_INTERRUPTED
        WFB_ERR_NULL
        WFB_ERR_EPOCHS
        WFB_ERR_FREQUENCY
        WFB_ERR_DURATION
        WFB_ERR_TIMES
        WFB_ERR_LIMIT_STRENGTH
        WFB_ERR_LIMIT_SELECTED_TIME
        WFB_ERR_LIMIT_DURATION
        WFB_ERR_LIMIT_WORK
        WFB_ERR_LIMIT_AGE
        WFB_ERR_NUMERICAL
        WFB_ERR_SELECTION
        WFB_ERR_MUTATION
        WFB_ERR_CONDITIONS
        WFB_ERR_DEMOGRAPHY
        WFB_ERR_LIMIT_RARITY

    const char *wfb_strerror(int error)

    ctypedef struct wfb_epoch:
        double start, size, gamma, h

    ctypedef struct wfb_bridge:
        pass

    int wfb_bridge_create(const wfb_epoch *epochs, size_t num_epochs, double start, double end,
                          double duration, wfb_bridge **bridge)
    int wfb_bridge_sample(const wfb_bridge *bridge, uint64_t seed, uint64_t first, size_t num_paths,
                          const double *times, size_t num_times, double *frequencies)
    void wfb_bridge_free(wfb_bridge *bridge)

    ctypedef struct wfb_history:
        pass

    int wfb_history_create(const wfb_epoch *epochs, size_t num_epochs, double end, double fixed_ago,
                           double standing, double onset, wfb_history **history)
    size_t wfb_history_num_times(const wfb_history *history)
    int wfb_history_sample(const wfb_history *history, uint64_t seed, uint64_t first,
                           size_t num_paths, size_t num_times, double *times, double *frequencies,
                           double *onsets)
    void wfb_history_free(wfb_history *history)

    ctypedef struct wfb_diffusion:
        pass

    int wfb_diffusion_create(const wfb_epoch *epochs, size_t num_epochs, wfb_diffusion **diffusion)
    int wfb_diffusion_set_selection(wfb_diffusion *diffusion, size_t epoch,
                                    const double *coefficients, size_t num_coefficients)
    int wfb_diffusion_set_mutation(wfb_diffusion *diffusion, double theta0, double theta1)
    int wfb_diffusion_bridge(const wfb_diffusion *diffusion, double start, double end,
                             double duration, wfb_bridge **bridge)
    int wfb_diffusion_history(const wfb_diffusion *diffusion, double end, double fixed_ago,
                              double standing, double onset, wfb_history **history)
    void wfb_diffusion_free(wfb_diffusion *diffusion)

    ctypedef struct wfb_condition:
        size_t deme
        double ago, low, high, copies, chromosomes

    int wfb_diffusion_history_given(const wfb_diffusion *diffusion, double youngest, double oldest,
                                    const wfb_condition *conditions, size_t num_conditions,
                                    wfb_history **history)

    ctypedef struct wfb_deme_epoch:
        size_t deme
        double start, end, start_size, end_size

    ctypedef struct wfb_migration:
        size_t source, dest
        double start, end, rate

    ctypedef struct wfb_pulse:
        size_t source, dest
        double time, proportion

    ctypedef struct wfb_demography:
        size_t num_demes
        const wfb_deme_epoch *epochs
        size_t num_epochs
        const wfb_migration *migrations
        size_t num_migrations
        const wfb_pulse *pulses
        size_t num_pulses

    const size_t WFB_ALL_DEMES

    ctypedef struct wfb_fitness:
        size_t deme
        double start, end, s, h

    ctypedef struct wfb_allele:
        size_t deme, youngest, oldest
        double u, v
        const wfb_fitness *fitness
        size_t num_fitness
        const wfb_condition *conditions
        size_t num_conditions

    ctypedef struct wfb_deme_history:
        pass

    int wfb_deme_history_create(const wfb_demography *demography, const wfb_allele *allele,
                                wfb_deme_history **history)
    int wfb_deme_history_sample(const wfb_deme_history *history, uint64_t seed, uint64_t path,
                                double *frequencies, size_t *age)
    void wfb_deme_history_free(wfb_deme_history *history)
