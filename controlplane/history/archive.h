/*
 * The last week's minutes, in memory and on disk. The file is only appended to. Once it holds a
 * week it becomes NAME.old, so each byte is written once. Any call may wait for the disk.
 *
 * What is kept goes by the count of minutes and never by their times, so a wrong clock erases none.
 */
#pragma once

#include "common/base/log.h"
#include "controlplane/history/minute.h"

#include <limits.h>

#define WEEK_MINUTES 10080
#define ARCHIVE_BYTES_MAX ((size_t)48 << 20) /* in memory, and in each of the two files */
#define MINUTES_PER_WRITE 10

struct archive {
	char path[PATH_MAX];
	struct packed_minute *ring[WEEK_MINUTES];
	unsigned int first, count;
	size_t bytes;
	unsigned int unsaved, in_file, since_write;
	struct error fault; /* why the last write failed, or empty */
};

/* Reads what is sound in the two files. False if the file cannot be written. */
bool archive_open(struct archive *self, const char *path);
void archive_close(struct archive *self);

/* Takes the minute over, and saves now and then. */
void archive_add(struct archive *self, struct packed_minute *minute);

/* What cannot be written stays in memory for the next try. */
void archive_save(struct archive *self);

/* From 0, the oldest. */
static inline const struct packed_minute *archive_at(const struct archive *self, unsigned int index)
{
	return self->ring[(self->first + index) % WEEK_MINUTES];
}
