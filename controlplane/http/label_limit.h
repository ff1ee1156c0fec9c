/* Limits how many different sets of labels a metric has, in one scrape and over time. */
#pragma once

#include "common/base/table.h"

#define LABELS_PER_SCRAPE 200
#define LABELS_KNOWN_MAX 1000
#define NEW_LABELS_PER_HOUR 20

/* All zeroes is a new one. */
struct label_limit {
	struct table known; /* those that were listed last */
	struct budget budget;
	uint64_t scrape;
	unsigned int listed; /* in this scrape */
};

void label_limit_begin_scrape(struct label_limit *self);

/* Whether the labels with this hash may be listed. Never twice in a scrape. */
bool label_limit_admit(struct label_limit *self, uint64_t hash, int64_t now_us);
