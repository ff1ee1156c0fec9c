/* A survey's questions and answers, as docs/wire-format.md specifies them. */
#pragma once

#include "controlplane/core/neighbor/routed.h"

/* An answer's links have this much room, so that it crosses any usable link by the longest route.
 */
#define ANSWER_ROOM 980
#define LINK_REPORT_BYTES 45 /* and its port's name */
#define FAULT_BYTES 6        /* and its subject */
/* Release 0.2.0 takes 34 bytes for each. */
#define ANSWER_LINKS_MAX (ANSWER_ROOM / 34)

#define PART_BYTES ANSWER_ROOM /* of a report of history */

#define VERSION_SIZE 16

enum survey_message_kind {
	SURVEY_QUESTION = 1,
	SURVEY_ANSWER = 2,
	HISTORY_QUESTION = 3,
	HISTORY_PART = 4,
};

enum link_report_flags {
	REPORT_NO_SURVEY = 1, /* the neighbour is known not to answer surveys */
	REPORT_BACKUP = 2,
	REPORT_STANDBY = 4, /* a question would wake it, and it is paid for by the byte */
};

/* One direction of a link, as the node that sends on it measures it. */
struct link_report {
	struct hop hop;
	uint8_t state;   /* enum link_state */
	uint8_t verdict; /* enum rate_verdict */
	uint8_t flags;
	uint16_t channel;
	uint32_t instance; /* the low half of the neighbour's, or 0 */
	uint32_t delay_us;
	float rate_bps, tx_bps, most_bps;
	float load, loss;
	char port[PORT_NAME_SIZE];

	/* All 0 from release 0.2.0 */
	uint8_t faults; /* enum link_fault */
	float configured_bps, usual_bps, data_loss;
};

struct survey_message {
	uint16_t source;
	struct route route;

	uint8_t kind;
	uint64_t survey; /* the asker's nonce */
	uint32_t serial; /* rises with each of its questions */
	uint16_t first;  /* the index of the first link or the part wanted, or given */

	/* In an answer */
	uint16_t total;
	uint8_t encryption; /* enum encryption */
	char version[VERSION_SIZE];
	uint8_t count;
	struct link_report links[ANSWER_LINKS_MAX];
	struct faults faults; /* only with the first links */

	/* In a question for history, and in a part */
	struct history_query query;
	uint32_t whole_size;
	uint16_t part_size;
	char part[PART_BYTES];
};

/* Both return the frame's size, or 0. */
size_t survey_message_send(struct core_env *env, const struct neighbors *neighbors,
			   const struct survey_message *message);

/* Checks the form, the tag, and the identity of all on its route. Counts a frame that fails. */
size_t survey_message_verify(struct core_env *env, const struct msg_frame *frame,
			     struct survey_message *message);
