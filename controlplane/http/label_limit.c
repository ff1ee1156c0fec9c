#include "controlplane/http/label_limit.h"

struct known_labels {
	uint64_t hash;
	uint64_t scrape; /* the last that listed them */
};

void label_limit_begin_scrape(struct label_limit *self)
{
	if (self->scrape++ == 0)
		self->known = TABLE_OF(struct known_labels, hash, LABELS_KNOWN_MAX);
	self->listed = 0;
}

static void forget_oldest(struct table *table)
{
	struct known_labels *known, *oldest = table->records[0];

	TABLE_FOREACH(known, table)
		if (known->scrape < oldest->scrape)
			oldest = known;
	table_remove(table, oldest);
}

bool label_limit_admit(struct label_limit *self, uint64_t hash, int64_t now_us)
{
	struct known_labels *known = table_find(&self->known, &hash);

	if (self->listed == LABELS_PER_SCRAPE)
		return false;
	if (known == NULL) {
		if (!budget_take(
			    &self->budget, now_us, 1,
			    (struct rate_limit){NEW_LABELS_PER_HOUR / 3600.0, LABELS_KNOWN_MAX}))
			return false;
		if (self->known.count == LABELS_KNOWN_MAX)
			forget_oldest(&self->known);
		known = table_get(&self->known, &hash);
	}
	if (known->scrape == self->scrape)
		return false;
	known->scrape = self->scrape;
	self->listed++;
	return true;
}
