#include "controlplane/daemon/detours.h"

#include "controlplane/core/announce/prefixes.h"
#include "controlplane/daemon/delivery.h"
#include "controlplane/launcher/check_user.h"

_Static_assert(CHECKS_MAX <= 32, "the checks are the bits of one word");
_Static_assert(CHECKED_PREFIXES_MAX <= 64, "so are the lost prefixes");

static struct msg_checked plan;
static uint32_t check_of[CHECKED_PREFIXES_MAX]; /* its bit, or 0 */

/* Returns how many found no room. */
static unsigned int add_prefixes(const struct config *config, bool default_routes)
{
	unsigned int refused = 0;

	for (const struct announce_config *announce = config->announce;
	     announce < config->announce + config->announce_count; announce++) {
		const bool lost = delivery_is_lost(&announce->prefix);

		if ((announce->check == NULL && !announce->backup && !lost) ||
		    (announce->prefix.length == 0) != default_routes)
			continue;
		if (plan.count == CHECKED_PREFIXES_MAX) {
			refused++;
			continue;
		}
		check_of[plan.count] =
			announce->check != NULL ? 1U << (announce->check - config->checks) : 0;
		plan.lost |= (uint64_t)lost << plan.count;
		plan.prefixes[plan.count++] = announce->prefix;
	}
	return refused;
}

void detours_plan(const struct config *config, struct msg_checked *checked)
{
	unsigned int refused;

	plan = (struct msg_checked){.check_user = check_user()};
	add_prefixes(config, true);
	refused = add_prefixes(config, false);
	if (refused > 0)
		log_warning(check,
			    "only %d checked, lost or backup prefixes can move this node's own "
			    "traffic to "
			    "another gateway: the last %u will not",
			    CHECKED_PREFIXES_MAX, refused);
	*checked = plan;
}

uint32_t detours_by_check(const struct core *core)
{
	uint32_t checks = 0;

	for (uint32_t i = 0; core != NULL && i < plan.count; i++) {
		const struct mesh_prefix *entry =
			table_find(core_prefixes(core), &plan.prefixes[i]);

		if (entry != NULL && !entry->own && entry->target != TARGET_NONE)
			checks |= check_of[i];
	}
	return checks;
}
