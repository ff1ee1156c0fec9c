#include "controlplane/history/minute.h"

#include "controlplane/core/base/codec.h"

#include <stdlib.h>

/* The last byte is the format's version. A record of any other is skipped, and left in the file. */
#define MINUTE_MAGIC "brH\1"
#define MINUTE_MAGIC_BYTES (sizeof(MINUTE_MAGIC) - 1)
#define MINUTE_HEAD_BYTES (MINUTE_MAGIC_BYTES + 2 + 4)

/* 1,024 steps for each doubling, up to 2^48. */
static void magnitude(struct codec *codec, float *field)
{
	const uint16_t most = 48 * 1024;
	uint16_t code = 0;

	if (codec->writing && *field > 0)
		code = (uint16_t)MIN(round(1024 * log2(1.0 + *field)), most);
	INTEGER(codec, code);
	require(codec, code <= most);
	if (!codec->writing)
		*field = exp2f((float)code / 1024) - 1;
}

/* A hub's links all have one port, so an empty name stands for that of the link before. */
static void link_minute(struct codec *codec, struct link_minute *link, const char *port_before)
{
	const bool repeats = codec->writing && strcmp(link->port, port_before) == 0;

	text(codec, repeats ? (char[PORT_NAME_SIZE]){""} : link->port, sizeof(link->port));
	if (!codec->writing && !codec->failed && link->port[0] == '\0')
		snprintf(link->port, sizeof(link->port), "%s", port_before);
	node_id(codec, &link->node);
	INTEGER(codec, link->down_s);
	INTEGER(codec, link->held_s);
	magnitude(codec, &link->rate_bps);
	magnitude(codec, &link->tx_bps);
	magnitude(codec, &link->rx_bps);
	magnitude(codec, &link->delay_us);
	scaled(codec, &link->load, 100, 1);
	small_share(codec, &link->loss);
}

static void body(struct codec *codec, struct minute *minute)
{
	INTEGER(codec, minute->time.run);
	INTEGER(codec, minute->time.uptime_s);
	FIELD(codec, minute->time.wall_s, 5);
	INTEGER(codec, minute->time.seconds);
	INTEGER(codec, minute->links_left_out);
	INTEGER(codec, minute->events_left_out);
	INTEGER(codec, minute->link_count);
	require(codec, minute->link_count <= HISTORY_LINKS_MAX && minute->time.seconds >= 1 &&
			       minute->time.seconds <= MINUTE_S);
	for (unsigned int i = 0; i < minute->link_count && !codec->failed; i++)
		link_minute(codec, &minute->links[i], i > 0 ? minute->links[i - 1].port : "");
	COUNT(codec, minute->event_count, MINUTE_EVENTS_MAX);
	for (unsigned int i = 0; i < minute->event_count; i++) {
		INTEGER(codec, minute->events[i].second);
		text(codec, minute->events[i].kind, sizeof(minute->events[i].kind));
		text(codec, minute->events[i].text, sizeof(minute->events[i].text));
	}
}

/* FNV-1a */
static uint32_t checksum(const uint8_t *data, size_t size)
{
	uint32_t sum = 2166136261;

	for (size_t i = 0; i < size; i++)
		sum = (sum ^ data[i]) * 16777619;
	return sum;
}

static struct packed_minute *copy_of(struct minute_time time, const uint8_t *data, size_t size)
{
	struct packed_minute *packed = xcalloc(1, sizeof(*packed) + size);

	packed->time = time;
	packed->size = size;
	memcpy(packed->bytes, data, size);
	return packed;
}

struct packed_minute *minute_pack(const struct minute *minute)
{
	uint8_t data[MINUTE_HEAD_BYTES + sizeof(*minute)], *start = data + MINUTE_HEAD_BYTES;
	struct codec head = {data, start, .writing = true};
	struct codec codec = {start, data + sizeof(data), .writing = true};

	_Static_assert(sizeof(data) <= UINT16_MAX, "a record's size has two bytes");
	body(&codec, (struct minute *)minute);
	bytes(&head, MINUTE_MAGIC, MINUTE_MAGIC_BYTES);
	number(&head, codec.at - start, 2);
	number(&head, checksum(start, codec.at - start), 4);
	return copy_of(minute->time, data, codec.at - data);
}

struct packed_minute *minute_find(const uint8_t **at, const uint8_t *end)
{
	const uint8_t *start;
	struct minute minute;

	while ((start = memmem(*at, end - *at, MINUTE_MAGIC, MINUTE_MAGIC_BYTES)) != NULL) {
		struct codec codec = {(uint8_t *)start + MINUTE_MAGIC_BYTES, end};
		const size_t size = number(&codec, 0, 2);
		const uint32_t sum = number(&codec, 0, 4);

		*at = start + 1;
		if (codec.failed || size > (size_t)(end - codec.at))
			continue;
		codec.end = codec.at + size;
		body(&codec, &minute);
		if (codec.failed || codec.at != codec.end ||
		    checksum(codec.end - size, size) != sum)
			continue;
		*at = codec.end;
		return copy_of(minute.time, start, codec.end - start);
	}
	return NULL;
}

void minute_unpack(const struct packed_minute *packed, struct minute *minute)
{
	struct codec codec = {(uint8_t *)packed->bytes + MINUTE_HEAD_BYTES,
			      packed->bytes + packed->size};

	body(&codec, minute);
	if (codec.failed)
		minute->link_count = minute->event_count = 0;
}
