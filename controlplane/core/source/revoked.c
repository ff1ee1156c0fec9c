#include "controlplane/core/source/revoked.h"

/* An untried path is not used until a reply comes, and replies that name the node are refused. */
void sets_avoid_revoked(struct sets *sets, const struct trust *trust, uint16_t self)
{
	struct path_set *set;

	TABLE_FOREACH(set, sets_table(sets))
		for (unsigned int i = 0; i < set->count; i++)
			set->paths[i]->tried &=
				trust_allows_route(trust, self, &set->paths[i]->known.route);
	sets_own_link_changed(sets);
}
