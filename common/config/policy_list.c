#include "common/config/policy_list.h"

const char *const policy_names[POLICY_COUNT + 1] = {
#define X(symbol, name) name,
	POLICIES(X)
#undef X
};

const struct parameter_spec parameter_specs[PARAMETER_COUNT] = {
#define X(policy, name, fallback, least, most) {POLICY_##policy, #name, fallback, least, most},
	POLICY_PARAMETERS(X)
#undef X
};

struct parameters parameters_default(void)
{
	struct parameters parameters;

	for (int i = 0; i < PARAMETER_COUNT; i++)
		parameters.values[i] = parameter_specs[i].fallback;
	return parameters;
}
