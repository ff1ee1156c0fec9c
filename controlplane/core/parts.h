/* How the parts of the core call each other. Each *_run() returns when it is next due. */
#pragma once

#include "controlplane/core/state.h"

/* core.c */
void core_emit(struct core *core, const struct msg *msg);
void core_tell(struct core *core, struct core_event event, const char *format, ...) PRINTF_LIKE(3);

/* Uniform between `low` and `high` times the interval. */
int64_t core_jitter(struct core *core, int64_t interval_us, double low, double high);

static inline void due_by(int64_t *due_us, int64_t time_us)
{
	*due_us = MIN(*due_us, time_us);
}

/* frame.c: control frames in and out */

/* A frame is filled with messages up to this size, which every usable link carries. */
#define FRAME_FILL 1280

struct outgoing {
	struct core_port *port;
	struct mac to;
	size_t size;
	uint8_t data[FRAME_MAX];
};

struct sender {
	struct core_port *port;
	struct stranger_key key;
	uint64_t instance, counter;
};

void frame_begin(struct outgoing *frame, struct core_port *port, struct mac to);
void frame_add(struct core *core, struct outgoing *frame, const struct message *message);
void frame_send(struct core *core, struct outgoing *frame);
void frame_send_one(struct core *core, const struct neighbor *to, const struct message *message);
void frame_input(struct core *core, const struct msg_frame *frame);

/* The bytes that a frame adds to its messages, with one tag. */
#define FRAME_OVERHEAD 62

/* handshake.c: proving that a sender is alive */

/* The sender's neighbour entry, if the frame is fresh. Challenges it if that cannot be told. */
struct neighbor *handshake_admit(struct core *core, const struct sender *sender,
				 const uint64_t *challenge, const uint64_t *response);
int64_t handshake_run(struct core *core);
uint64_t handshake_nonce(struct core *core);

/* neighbors.c: ports, hellos and links */
struct core_port *port_find(const struct core *core, uint8_t number);
void port_input(struct core *core, const struct msg_port *port);
struct neighbor *neighbor_add(struct core *core, struct hop hop, struct mac mac);
void neighbor_install(struct core *core, const struct neighbor *neighbor, bool present);
void neighbor_remove(struct core *core, struct neighbor *neighbor);
void link_input(struct core *core, const struct msg_link *link);
void hello_build(struct core *core, struct core_port *port, struct message *message);
void hello_input(struct core *core, struct neighbor *from, const struct hello *hello);
int64_t neighbors_run(struct core *core);

/* How often each node on the port's channel may send a frame, if together they may have `share`. */
int64_t port_airtime_us(const struct core_port *port, double bytes, double share);

static inline bool port_is_crowded(const struct core_port *port)
{
	return port->channel != 0 && port->neighbor_count + port->stranger_count > 2;
}

/* conflicts.c: two nodes with one id */
void conflict_note(struct core *core, enum conflict_kind kind, uint16_t node, uint8_t port);
void conflicts_expire(struct core *core);
void rival_heard(struct core *core, const struct announcement *announcement);
int64_t rival_run(struct core *core);

/* announce.c: flooding prefixes */
void announce_own(struct core *core);
void announce_again(struct core *core, const struct core_port *port);
void announce_withdraw(struct core *core, uint64_t instance);
void announcement_input(struct core *core, const struct neighbor *from,
			const struct message *message);
void announcement_unpack(const struct core *core, const struct held_announcement *held,
			 struct message *message);
void summary_send(struct core *core, const struct neighbor *to);
void summary_input(struct core *core, const struct neighbor *from, const uint32_t *summary);
uint32_t announcements_digest(const struct core *core);
int64_t announcements_run(struct core *core);
void announcements_free(struct core *core);

/* prefixes.c: from announcements to the data plane's prefixes */
void prefix_adopt(struct core *core, const struct msg_prefix *installed);
void prefixes_changed(struct core *core);
void prefixes_in_step(struct core *core);
int64_t prefixes_run(struct core *core);

/* view.c: what this node knows, for policies */
const struct policy *policy_of(const struct inquiry *inquiry);
const struct node_view *view_node(struct core *core);
uint16_t view_only_channel(const struct core *core);
float view_own_airtime(const struct core *core, const struct core_port *port);
struct hop_record view_record(struct core *core, const struct neighbor *link,
			      const struct inquiry *asker);
double view_arrival_cost(struct core *core, const struct neighbor *from,
			 const struct inquiry *asker);

/* users.c: who crosses our links, and the notices to them */
struct user *user_note(struct core *core, struct neighbor *link, const struct inquiry *inquiry,
		       unsigned int position);
void users_forget_run(struct core *core, const struct inquiry *inquiry);
void users_link_changed(struct core *core, struct neighbor *link, bool state_changed);
void users_tell_new_link(struct core *core, const struct core_port *port);
void users_clear(struct core *core, struct neighbor *link);
void broken_input(struct core *core, const struct msg_broken *broken);
void notice_input(struct core *core, const struct neighbor *from, struct message *message);
int64_t users_run(struct core *core);

/* flood.c: route requests */
void flood_send(struct core *core, struct message *message);
void request_input(struct core *core, const struct neighbor *from, struct message *message);
uint16_t link_fingerprint(uint16_t from, struct hop hop);
void learn_typical_share(struct core *core, double share);
int64_t floods_run(struct core *core);
void floods_free(struct core *core);

/* trip.c: probes and replies */
void probe_pass_on(struct core *core, struct message *message);
void reply_begin(struct core *core, struct message *message);
void trip_input(struct core *core, const struct neighbor *from, struct message *message);

/* Whether the neighbour is at the other end of hop `position`, crossed in the given direction. */
bool came_over(const struct neighbor *from, const struct route *route, uint16_t origin,
	       unsigned int position, bool backwards);

/* paths.c: a source's paths */
struct core_path *path_find(const struct path_set *set, const struct route *route);
struct core_path *path_add(struct core *core, struct path_set *set, const struct route *route);
void path_remove(struct path_set *set, struct core_path *path);

/* Returns NULL if the set is full of better paths. */
struct core_path *path_admit(struct core *core, struct path_set *set, const struct route *route);

/* Takes the record of one of the path's hops. */
void path_note(const struct core *core, const struct path_set *set, struct core_path *path,
	       unsigned int at, const struct hop_record *record);

/* Counts the links' lifetimes down. */
void path_age(const struct core *core, struct core_path *path);
enum path_health best_health_to(const struct path_set *set, uint16_t node,
				const struct core_path *except);

/* decide.c: the choice among them */

/* The paths that are good, for planning a search. `storage` has room for a whole set. */
struct choice set_good_paths(const struct core *core, const struct path_set *set,
			     struct policy_path **storage);

/* Judges the paths, has the policy share the traffic, and installs the result. */
void set_decide(struct core *core, struct path_set *set, bool measured);
void set_uninstall(struct core *core, struct path_set *set);

/* search.c: when a source floods */
void search_run(struct core *core, struct path_set *set);
void search_answered(struct core *core, struct path_set *set, bool new_path);

/* rounds.c: probing a set's paths */
struct inquiry set_inquiry(const struct core *core, const struct path_set *set);
void round_run(struct core *core, struct path_set *set);
void round_hurry(struct core *core, struct path_set *set);
void round_answered(struct core *core, struct path_set *set, struct core_path *path);

/* sets.c: the life of a path set */
bool set_is_wanted(const struct core *core, const struct path_set *set);
void set_adopt(struct core *core, const struct msg_pathset *installed);
void set_want(struct core *core, struct pathset_key key);
void set_usage(struct core *core, const struct msg_usage *usage);
void set_reply(struct core *core, const struct trip *reply);
void sets_notice(struct core *core, const struct notice *notice);
void sets_own_link_changed(struct core *core);
void sets_own_new_link(struct core *core);
void sets_follow_prefixes(struct core *core);
int64_t sets_run(struct core *core);
void sets_free(struct core *core);
