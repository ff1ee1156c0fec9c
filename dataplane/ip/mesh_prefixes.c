#include "dataplane/ip/mesh_prefixes.h"

#include "dataplane/base/rcu.h"

/* In a table's order, which puts each prefix right before those inside it. */
struct sorted {
	size_t count;
	struct entry {
		struct prefix prefix;
		uint32_t target;
		const struct entry *wider;
	} entries[];
};

static struct sorted *installed;

/* `last` is the last entry that does not come after the prefix. */
static const struct entry *longest_around(const struct entry *last, const struct prefix *prefix)
{
	while (last != NULL && !prefix_covers(&last->prefix, prefix))
		last = last->wider;
	return last;
}

uint32_t mesh_prefix_target(const void *address, bool v4)
{
	const struct prefix host = prefix_make(v4 ? 4 : 6, address, v4 ? 32 : 128);
	const struct sorted *sorted = LOAD_ACQUIRE(installed);
	size_t low = 0, high = sorted != NULL ? sorted->count : 0;
	const struct entry *match;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (memcmp(&sorted->entries[middle].prefix, &host, sizeof(host)) <= 0)
			low = middle + 1;
		else
			high = middle;
	}
	match = low > 0 ? longest_around(&sorted->entries[low - 1], &host) : NULL;
	return match != NULL ? match->target : TARGET_NONE;
}

void mesh_prefixes_install(const struct table *prefixes, uint16_t self)
{
	struct sorted *old = installed;
	struct sorted *sorted =
		xcalloc(1, sizeof(*sorted) + prefixes->count * sizeof(struct entry));
	const struct entry *last = NULL;
	const struct msg_prefix *each;

	TABLE_FOREACH(each, prefixes) {
		struct entry *entry = &sorted->entries[sorted->count++];

		*entry = (struct entry){each->prefix,
					each->target != self ? each->target : TARGET_NONE,
					longest_around(last, &each->prefix)};
		last = entry;
	}
	STORE_RELEASE(installed, sorted);
	rcu_retire(old);
}
