/* The table of policies. It is apart from policy.c, whose helpers the policies call. */
#include "controlplane/policy/policy.h"

const struct policy *const policies[POLICY_COUNT] = {
#define X(symbol, name) &policy_##symbol,
	POLICIES(X)
#undef X
};
