/* What a plane has as a process: signals, a log, a heap, randomness, and the channel's sockets. */
#include "common/base/service.h"
#include "tools/lab/simulator/node/wrap.h"

#include <errno.h>
#include <malloc.h>
#include <sodium.h>
#include <stdarg.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <unistd.h>

WRAP(service_signals);
int wrap_service_signals(void)
{
	return this_process()->signals->number;
}

WRAP(service_next_signal);
int wrap_service_next_signal(int fd)
{
	uint64_t *pending = &this_process()->signals->count;
	const int number = *pending != 0 ? __builtin_ctzll(*pending) : 0;

	*pending &= *pending - 1;
	return number;
}

/* A killed plane could not give its lock back. */
WRAP(service_claim);
int wrap_service_claim(const char *runtime_dir, const char *role, struct error *error)
{
	return 0;
}

WRAP(keep_memory_secret);
void wrap_keep_memory_secret(void)
{
}

WRAP(service_lock_memory);
void wrap_service_lock_memory(bool keeps_capabilities)
{
}

WRAP(log_line);
void wrap_log_line(const char *format, ...)
{
	va_list arguments;

	fprintf(stderr, "%.6f node %s %s: ", (double)sim_now_us / SEC, this_machine()->name,
		this_process()->name);
	va_start(arguments, format);
	/* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): it overlooks the line above. */
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	fputc('\n', stderr);
}

/* The simulator has seeded libsodium. */
WRAP(getrandom);
ssize_t wrap_getrandom(void *buffer, size_t size, unsigned int flags)
{
	randombytes_buf(buffer, size);
	return (ssize_t)size;
}

static void *count_block(void *memory, int sign)
{
	this_process()->heap_blocks += memory != NULL ? sign : 0;
	this_process()->heap_bytes += sign * (int64_t)malloc_usable_size(memory);
	return memory;
}

WRAP(malloc);
void *wrap_malloc(size_t size)
{
	return count_block(real_malloc(size), 1);
}

WRAP(calloc);
void *wrap_calloc(size_t count, size_t size)
{
	return count_block(real_calloc(count, size), 1);
}

WRAP(aligned_alloc);
void *wrap_aligned_alloc(size_t alignment, size_t size)
{
	return count_block(real_aligned_alloc(alignment, size), 1);
}

WRAP(realloc);
void *wrap_realloc(void *old, size_t size)
{
	return count_block(real_realloc(count_block(old, -1), size), 1);
}

WRAP(free);
void wrap_free(void *memory)
{
	real_free(count_block(memory, -1));
}

static int keep_socket(int fd)
{
	if (fd >= 0)
		FD_SET(fd, &this_process()->sockets);
	process_note_socket_change(this_process());
	return fd;
}

/* Whatever else a plane may try, it cannot reach the network or the interfaces of this machine. */
WRAP(socket);
int wrap_socket(int family, int type, int protocol)
{
	if (family == AF_UNIX)
		return keep_socket(real_socket(family, type, protocol));
	errno = EAFNOSUPPORT;
	return -1;
}

WRAP(accept4);
int wrap_accept4(int listener, __SOCKADDR_ARG address, socklen_t *size, int flags)
{
	return keep_socket(real_accept4(listener, address, size, flags));
}

WRAP(send);
ssize_t wrap_send(int fd, const void *data, size_t size, int flags)
{
	process_note_socket_change(this_process());
	return real_send(fd, data, size, flags);
}

WRAP(sendmsg);
ssize_t wrap_sendmsg(int fd, const struct msghdr *message, int flags)
{
	const struct process *peer = this_process()->peer;

	process_note_socket_change(this_process());
	/* This is a greeting, which the data plane's slow thread takes. */
	for (struct thread *each = peer != NULL ? peer->threads : NULL; each != NULL;
	     each = each->next)
		thread_wake(each);
	return real_sendmsg(fd, message, flags);
}

WRAP(close);
int wrap_close(int fd)
{
	if (fd >= 0 && fd < FD_SETSIZE)
		FD_CLR(fd, &this_process()->sockets);
	process_note_socket_change(this_process());
	return real_close(fd);
}
