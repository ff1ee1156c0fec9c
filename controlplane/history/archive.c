#include "controlplane/history/archive.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static void drop_oldest(struct archive *self)
{
	self->bytes -= self->ring[self->first]->size;
	free(self->ring[self->first]);
	self->first = (self->first + 1) % WEEK_MINUTES;
	self->count--;
	self->unsaved = MIN(self->unsaved, self->count);
}

static void keep(struct archive *self, struct packed_minute *minute)
{
	while (self->count == WEEK_MINUTES || self->bytes + minute->size > ARCHIVE_BYTES_MAX)
		drop_oldest(self);
	self->ring[(self->first + self->count++) % WEEK_MINUTES] = minute;
	self->bytes += minute->size;
}

/* Only a plain file, so that no link redirects a write and no pipe blocks one. */
static int open_plain(const char *path, int flags, size_t *size)
{
	const int fd = open(path, flags | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0640);
	struct stat status;

	if (fd < 0)
		return -1;
	if (fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && status.st_nlink == 1) {
		*size = status.st_size;
		return fd;
	}
	close(fd);
	errno = EINVAL;
	return -1;
}

/* Returns how many minutes the file has. A block that cannot be read is left as zeroes. */
static unsigned int load(struct archive *self, const char *path)
{
	const size_t block = 65536;
	struct packed_minute *minute;
	unsigned int count = 0;
	size_t size;
	const int fd = open_plain(path, O_RDONLY, &size);
	uint8_t *data;

	if (fd < 0)
		return 0;
	size = MIN(size, ARCHIVE_BYTES_MAX);
	data = xcalloc(size + block, 1);
	for (size_t at = 0; at < size; at += block)
		if (pread(fd, data + at, block, (off_t)at) == 0)
			break;
	close(fd);
	for (const uint8_t *at = data; (minute = minute_find(&at, data + size)) != NULL; count++)
		keep(self, minute);
	free(data);
	return count;
}

static const char *old_path(const struct archive *self, char path[PATH_MAX + 4])
{
	snprintf(path, PATH_MAX + 4, "%s.old", self->path);
	return path;
}

static int open_to_append(const struct archive *self, size_t *size)
{
	return open_plain(self->path, O_WRONLY | O_APPEND | O_CREAT, size);
}

static void note_fault(struct archive *self)
{
	error_set(&self->fault, "cannot write %s (%s), so a restart will forget recent history",
		  self->path, strerror(errno));
}

bool archive_open(struct archive *self, const char *path)
{
	char old[PATH_MAX + 4];
	size_t size;
	int fd;

	memset(self, 0, sizeof(*self));
	snprintf(self->path, sizeof(self->path), "%s", path);
	load(self, old_path(self, old));
	self->in_file = load(self, path);
	fd = open_to_append(self, &size);
	if (fd < 0)
		note_fault(self);
	else
		close(fd);
	return fd >= 0;
}

void archive_close(struct archive *self)
{
	while (self->count > 0)
		drop_oldest(self);
}

/* As many as fit. Part of a record may be left behind, which a reader skips. */
static bool append_unsaved(struct archive *self, int fd, size_t size)
{
	for (; self->unsaved > 0 && self->in_file < WEEK_MINUTES; self->unsaved--) {
		const struct packed_minute *minute = archive_at(self, self->count - self->unsaved);

		size += minute->size;
		if (size > ARCHIVE_BYTES_MAX)
			break;
		errno = ENOSPC; /* which a short write does not say */
		if (write(fd, minute->bytes, minute->size) != (ssize_t)minute->size)
			return false;
		self->in_file++;
	}
	return true;
}

void archive_save(struct archive *self)
{
	char old[PATH_MAX + 4];

	self->since_write = 0;
	self->fault.text[0] = '\0';
	while (self->unsaved > 0 && self->fault.text[0] == '\0') {
		size_t size;
		const int fd = open_to_append(self, &size);

		if (fd < 0 || !append_unsaved(self, fd, size) || fsync(fd) < 0 ||
		    (self->unsaved > 0 && rename(self->path, old_path(self, old)) < 0))
			note_fault(self);
		else if (self->unsaved > 0)
			self->in_file = 0;
		if (fd >= 0)
			close(fd);
	}
}

void archive_add(struct archive *self, struct packed_minute *minute)
{
	keep(self, minute);
	self->unsaved++;
	if (++self->since_write == MINUTES_PER_WRITE)
		archive_save(self);
}
