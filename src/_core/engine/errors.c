#include "pass.h"

int wfb_public_error(int error)
{
    switch (error) {
    case WFB_ERR_TOO_STRONG:
        return WFB_ERR_LIMIT_STRENGTH;
    case WFB_ERR_TOO_MANY_STEPS:
    case WFB_ERR_TOO_LARGE:
        return WFB_ERR_LIMIT_WORK;
    case WFB_ERR_SCALED_TIME:
        return WFB_ERR_LIMIT_DURATION;
    case WFB_ERR_LONG_WAIT:
        return WFB_ERR_LIMIT_AGE;
    default:
        return error;
    }
}

int wfb_is_limit(int error)
{
    int code = wfb_public_error(error);
    return code >= WFB_ERR_LIMIT_STRENGTH && code <= WFB_ERR_LIMIT_AGE;
}

const char *wfb_strerror(int error)
{
    switch (error) {
    case WFB_OK:
        return "no error";
    case WFB_ERR_MEMORY:
        return "out of memory";
    case WFB_ERR_INTERRUPTED:
        return "interrupted";
    case WFB_ERR_NULL:
        return "a pointer that is needed is NULL";
    case WFB_ERR_EPOCHS:
        return "epochs must be finite, have positive sizes, and start in increasing order from 0";
    case WFB_ERR_FREQUENCY:
        return "a frequency must be in [0, 1]; a history needs end above 0, standing below 1, and "
               "end 1 if it fixed some time ago";
    case WFB_ERR_DURATION:
        return "a duration must be finite and above 0; a history's onset must be older than its "
               "fixation, which must not lie in the future";
    case WFB_ERR_TIMES:
        return "times must increase and lie within the bridge; a history needs at least 4";
    case WFB_ERR_LIMIT_STRENGTH:
        return "selection is past the limit: size * |gamma| may be at most 1e5 for paths of a "
               "given duration, and size * |gamma| * (1 + 1.5 |1 - 2h|) at most 2e6 for anything";
    case WFB_ERR_TOO_STRONG:
        return "selection is past the limit: size * |gamma| * (1 + 1.5 |1 - 2h|) may be at most "
               "2e6";
    case WFB_ERR_SCALED_TIME:
        return "the time is past the limits: time / size, summed over epochs, may be from 1e-300 "
               "to 1e300";
    case WFB_ERR_LIMIT_SELECTED_TIME:
        return "selection lasts past the limit: |gamma| * duration, summed over epochs, may be at "
               "most 1e4";
    case WFB_ERR_LIMIT_DURATION:
        return "the duration is past the limits: it may be from 1e-8 to 100, and duration / size, "
               "summed over epochs, from 1e-10 to 1e4";
    case WFB_ERR_LIMIT_WORK:
        return "the model is past a limit of the engine: 3 GB of tables, 4e6 steps, or 2e9 nodes "
               "in all its steps";
    case WFB_ERR_TOO_MANY_STEPS:
        return "the model is past the limit of 4e6 steps, or 2e9 nodes in all of them: the time is "
               "too long for so small a population or such strong selection";
    case WFB_ERR_TOO_LARGE:
        return "the model is past the limit of 3 GB for the engine's tables: selection is too "
               "strong for so long a time, or an epoch or a gap between samples is too brief";
    case WFB_ERR_LIMIT_AGE:
        return "the allele's age is past the limit that can be reached, as under strong balancing "
               "selection or rare recurrent mutation: give the age";
    case WFB_ERR_LONG_WAIT:
        return "the onset is past the limit that can be reached, since mutations that sweep are so "
               "rare: give the onset, or leave out the mutation for a sweep from one origin";
    case WFB_ERR_SELECTION:
        return "selection must be for one of the epochs, and have at most 9 finite coefficients";
    case WFB_ERR_MUTATION:
        return "size * theta must be 0 or from 1e-8 to 1e3 in every epoch; a history under "
               "mutation "
               "has no standing phase, and with theta1 > 0 it needs its onset and cannot have "
               "fixed";
    case WFB_ERR_NUMERICAL:
        return "the engine could not reach its accuracy for these arguments";
    default:
        return "unknown error code";
    }
}
