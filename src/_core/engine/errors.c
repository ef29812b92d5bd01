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
    case WFB_ERR_ENDLESS_AGES:
    case WFB_ERR_EXACT_PAST:
    case WFB_ERR_BEFORE_ONSET:
        return WFB_ERR_CONDITIONS;
    default:
        return error;
    }
}

int wfb_is_limit(int error)
{
    int code = wfb_public_error(error);
    return (code >= WFB_ERR_LIMIT_STRENGTH && code <= WFB_ERR_LIMIT_AGE)
           || code == WFB_ERR_LIMIT_RARITY;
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
        return "selection must be for one of the epochs, and have at most 9 finite coefficients; "
               "in "
               "several demes no fitness may be negative";
    case WFB_ERR_MUTATION:
        return "size * theta must be 0 or from 1e-8 to 1e3 in every epoch; a history under "
               "mutation "
               "has no standing phase, and with theta1 > 0 it needs its onset and cannot have "
               "fixed";
    case WFB_ERR_CONDITIONS:
        return "no history can meet the conditions, or one of them or the range of ages is not "
               "well "
               "formed";
    case WFB_ERR_ENDLESS_AGES:
        return "an allele that may have fixed can be of any age, so give the age or onset, or a "
               "range with an upper limit; or keep today's frequency below 1, as up to 0.999";
    case WFB_ERR_EXACT_PAST:
        return "a frequency in the past needs a range with some width, unless it is 0 or 1";
    case WFB_ERR_BEFORE_ONSET:
        return "with standing, a condition must be later than any onset; to condition the neutral "
               "phase, let a fitness start at the onset, and give the frequency then as a range";
    case WFB_ERR_DEMOGRAPHY:
        return "the demography is not well formed: each deme needs epochs of positive size that do "
               "not overlap, migrations and pulses need demes that exist then, and a deme must be "
               "founded when it starts";
    case WFB_ERR_LIMIT_RARITY:
        return "the conditions are met too rarely for histories in several demes, which are drawn "
               "by "
               "rejection";
    case WFB_ERR_NUMERICAL:
        return "the engine could not reach its accuracy for these arguments";
    default:
        return "unknown error code";
    }
}
