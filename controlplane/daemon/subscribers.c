#include "controlplane/daemon/subscribers.h"

#include <stdlib.h>

static struct subscriber_uses uses;

void subscribers_send(struct daemon *daemon)
{
	const struct subscriber_list *list = &daemon->config->subscribers;
	struct msg msg;
	struct msg_subscribers *part = &msg.subscribers;

	free(uses.listed);
	uses.listed = xcalloc(list->count, sizeof(*uses.listed));
	part->first = 0;
	part->total = list->prefix_count;
	do {
		part->count = MIN(part->total - part->first, ARRAY_SIZE(part->prefixes));
		for (uint32_t i = 0; i < part->count; i++) {
			const struct subscriber_prefix *each = &list->prefixes[part->first + i];
			const struct subscriber_config *owner = &list->by_id[each->number];

			part->prefixes[i] = (struct msg_subscriber_prefix){
				each->prefix,
				each->number,
				owner->id,
				{owner->rates_bps[DOWN], owner->rates_bps[UP]}};
		}
		daemon_send(daemon, msg_finish(&msg, MSG_SUBSCRIBERS));
		part->first += part->count;
	} while (part->first < part->total);
}

void subscribers_ask(struct daemon *daemon)
{
	struct msg msg;

	daemon_send(daemon, msg_finish(&msg, MSG_ASK_USES));
}

void subscribers_take_uses(const struct daemon *daemon, const struct msg *msg)
{
	const struct subscriber_list *list = &daemon->config->subscribers;

	if (msg->type == MSG_HOST_USES)
		memcpy(&uses.hosts, &msg->uses, msg->size - offsetof(struct msg, uses));
	if (msg->type == MSG_HOST_USES || !daemon_is_attached(daemon))
		return;
	for (uint32_t i = 0; i < msg->uses.count; i++) {
		const struct subscriber_config *found =
			subscriber_list_find(list, msg->uses.each[i].id);

		if (found != NULL)
			uses.listed[found - list->by_id] = msg->uses.each[i];
	}
}

const struct subscriber_uses *subscriber_uses(void)
{
	return &uses;
}
