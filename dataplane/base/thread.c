#include "dataplane/base/thread.h"

#include "common/base/service.h"
#include "dataplane/base/cpu.h"

#include <sys/epoll.h>
#include <sys/eventfd.h>

struct worker workers[WORKERS_MAX];
unsigned int worker_count;

static bool busy_polling;
static uint64_t main_drops[DROP_COUNT];

int workers_create(const struct config *config, struct error *error)
{
	busy_polling = config->core_count > 0;
	worker_count = MAX(config->core_count, 1);
	for (unsigned int i = 0; i < worker_count; i++) {
		struct worker *worker = &workers[i];

		worker->index = i;
		worker->avx2 = cpu_has_avx2();
		worker->self_be = htobe16(config->id);
		worker->now_us = clock_now_us();
		worker->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
		worker->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
		if (worker->epoll_fd < 0 || worker->wake_fd < 0)
			return error_set(error, "cannot make a worker: %s", strerror(errno));
		worker_watch(worker, worker->wake_fd, worker);
	}
	return 0;
}

bool workers_busy_poll(void)
{
	return busy_polling;
}

void worker_watch(struct worker *worker, int fd, void *device)
{
	struct epoll_event event = {.events = EPOLLIN, .data.ptr = device};

	STORE_RELEASE(worker->watched, device);
	/* A socket's rings are polled anyway, and one whose interface is gone stays in error. */
	if (device == NULL)
		event.events |= EPOLLET;
	if (device != NULL || !busy_polling)
		epoll_ctl(worker->epoll_fd, EPOLL_CTL_ADD, fd, &event);
}

void worker_unwatch(struct worker *worker, int fd)
{
	epoll_ctl(worker->epoll_fd, EPOLL_CTL_DEL, fd, NULL);
}

void worker_wake(struct worker *worker)
{
	rte_atomic_thread_fence(__ATOMIC_SEQ_CST);
	if (LOAD(worker->asleep))
		eventfd_write(worker->wake_fd, 1);
}

uint64_t workers_sum(const uint64_t *first, size_t stride)
{
	uint64_t sum = 0;

	for (unsigned int i = 0; i < worker_count; i++)
		sum += LOAD(first[i * stride / sizeof(*first)]);
	return sum;
}

void main_drop(enum drop reason)
{
	COUNT_SHARED(main_drops[reason], 1);
}

uint64_t drops_total(enum drop reason)
{
	return LOAD(main_drops[reason]) + WORKERS_SUM(workers, drops[reason]);
}
