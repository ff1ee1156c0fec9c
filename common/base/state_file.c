#include "common/base/state_file.h"

#include "common/base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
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

static struct {
	uint8_t *start;
	size_t size;
	int fd;
	bool is_short;
	struct sigaction earlier;
} mapped;

/* A file system that cannot back a page raises SIGBUS. The page then becomes the process's own. */
static void replace_page(int number, siginfo_t *fault, void *unused)
{
	const size_t page_size = getpagesize();
	const size_t offset = ((uintptr_t)fault->si_addr - (uintptr_t)mapped.start) & -page_size;
	const int cause = errno;
	void *page = MAP_FAILED;

	(void)unused;
	if (fault->si_code > 0 && offset < mapped.size)
		page = mmap(NULL, page_size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
			    -1, 0);
	if (page != MAP_FAILED) {
		if (pread(mapped.fd, page, page_size, (off_t)offset) < 0)
			memset(page, 0, page_size);
		page = mremap(page, page_size, page_size, MREMAP_MAYMOVE | MREMAP_FIXED,
			      mapped.start + offset);
	}
	if (page == MAP_FAILED) {
		sigaction(number, &mapped.earlier, NULL);
		raise(number);
	}
	STORE(mapped.is_short, true);
	errno = cause;
}

void *state_file_map(const char *runtime_dir, const char *name, size_t size)
{
	const struct sigaction action = {.sa_sigaction = replace_page, .sa_flags = SA_SIGINFO};
	void *memory = MAP_FAILED;
	char path[PATH_MAX];
	int fd;

	snprintf(path, sizeof(path), "%s/%s", runtime_dir, name);
	fd = open_or_make(path, size);
	if (fd >= 0 && ftruncate(fd, (off_t)size) == 0)
		memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (memory == MAP_FAILED) {
		log_warning(daemon, "cannot keep %zu MB in %s (%s): a restart will forget the %s",
			    size >> 20, path, strerror(errno), name);
		unlink(path);
		if (fd >= 0)
			close(fd);
		return xcalloc(1, size);
	}
	/* On a disk, reading ahead would fill memory with the file's holes. */
	madvise(memory, size, MADV_RANDOM);
	mapped.start = memory;
	mapped.size = size;
	mapped.fd = fd;
	sigaction(SIGBUS, &action, &mapped.earlier);
	return memory;
}

void state_file_report(void)
{
	static bool told;

	if (told || !LOAD(mapped.is_short))
		return;
	told = true;
	log_warning(daemon,
		    "the runtime directory's file system is full: a restart will forget the "
		    "gateways of new flows");
}
