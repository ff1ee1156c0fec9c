#include "dataplane/kernel/mailbox.h"

#include <pthread.h>
#include <sys/eventfd.h>

/* It needs no limit of its own: only so many prefixes can change before the mirror's next turn. */
#define NO_PREFIXES TABLE_OF(struct msg_prefix, prefix, UINT32_MAX)

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct mailbox shared;
static bool changed;
static int wake_fd;

int mailbox_init(void)
{
	shared.prefixes = NO_PREFIXES;
	wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	return wake_fd < 0 ? -1 : 0;
}

void mailbox_set_prefix(const struct msg_prefix *update)
{
	pthread_mutex_lock(&lock);
	*(struct msg_prefix *)table_get(&shared.prefixes, &update->prefix) = *update;
	pthread_mutex_unlock(&lock);
	changed = true;
}

/* Each of these fields has one writer, which compares it without the lock. */
static void set(void *field, const void *value, size_t size)
{
	if (memcmp(field, value, size) == 0)
		return;
	pthread_mutex_lock(&lock);
	memcpy(field, value, size);
	pthread_mutex_unlock(&lock);
	eventfd_write(wake_fd, 1);
}

void mailbox_set_checked(const struct msg_checked *checked)
{
	set(&shared.checked, checked, sizeof(*checked));
}

void mailbox_set_ifaces(const struct iface ifaces[IFACE_COUNT])
{
	set(shared.ifaces, ifaces, sizeof(shared.ifaces));
}

void mailbox_set_fails_closed(bool fails_closed)
{
	set(&shared.fails_closed, &fails_closed, sizeof(fails_closed));
}

void mailbox_flush(void)
{
	if (changed)
		eventfd_write(wake_fd, 1);
	changed = false;
}

void mailbox_stop(void)
{
	set(&shared.stop, &(bool){true}, sizeof(shared.stop));
}

int mailbox_fd(void)
{
	return wake_fd;
}

void mailbox_take(struct mailbox *mailbox)
{
	eventfd_read(wake_fd, &(eventfd_t){0});
	pthread_mutex_lock(&lock);
	*mailbox = shared;
	shared.prefixes = NO_PREFIXES;
	pthread_mutex_unlock(&lock);
}
