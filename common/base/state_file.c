#include "common/base/state_file.h"

#include "common/base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* Others can write to the directory, and must not be able to shrink or redirect the file. */
static bool is_ours(const struct stat *file, size_t size)
{
	return S_ISREG(file->st_mode) && file->st_uid == geteuid() && file->st_nlink == 1 &&
	       (file->st_mode & (S_IRWXG | S_IRWXO)) == 0 && (size_t)file->st_size == size;
}

static int open_or_make(const char *path, size_t size)
{
	int fd = open(path, O_RDWR | O_CLOEXEC | O_NOFOLLOW);
	struct stat file;

	if (fd >= 0 && fstat(fd, &file) == 0 && is_ours(&file, size))
		return fd;
	if (fd >= 0)
		close(fd);
	unlink(path);
	return open(path, O_RDWR | O_CLOEXEC | O_CREAT | O_EXCL, 0600);
}

/* Touching a page that a full file system cannot back would end the process. */
static bool has_room(int fd, size_t size)
{
	struct statvfs system;
	struct stat file;

	if (fstatvfs(fd, &system) < 0 || fstat(fd, &file) < 0)
		return false;
	errno = ENOSPC;
	return system.f_bavail * system.f_frsize + file.st_blocks * DEV_BSIZE >= size;
}

void *state_file_map(const char *runtime_dir, const char *name, size_t size)
{
	void *memory = MAP_FAILED;
	char path[PATH_MAX];
	int fd;

	snprintf(path, sizeof(path), "%s/%s", runtime_dir, name);
	fd = open_or_make(path, size);
	if (fd >= 0 && has_room(fd, size) && ftruncate(fd, (off_t)size) == 0)
		memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (memory != MAP_FAILED) {
		/* On a disk, reading ahead would fill memory with the file's holes. */
		madvise(memory, size, MADV_RANDOM);
	} else {
		log_warning(daemon, "cannot keep %zu MB in %s (%s): a restart will forget the %s",
			    size >> 20, path, strerror(errno), name);
		unlink(path);
		memory = xcalloc(1, size);
	}
	if (fd >= 0)
		close(fd);
	return memory;
}
