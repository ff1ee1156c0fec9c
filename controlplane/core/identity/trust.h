/*
 * This node's identity, the credentials that it holds, and whom it believes because of them.
 *
 * The driver owns it and keeps the credentials on disk. A node without an identity has none, and
 * the functions that judge take NULL for that: such a node believes whoever has the mesh key.
 */
#pragma once

#include "common/base/table.h"
#include "controlplane/core/base/timers.h"
#include "controlplane/core/identity/credential.h"

#define TRUSTED_NODES_MAX 8192

/* Stands for a serial where nothing has been proved. */
#define UNPROVEN 0

struct identity {
	uint8_t authority[PUBLIC_KEY_BYTES];
	struct signed_credential certificate;
	struct signing_key key;
};

/* An id's newest certificate, which replaces those before it, and its newest revocation. */
struct known_node {
	uint16_t node;
	uint32_t serial;  /* UNPROVEN if no certificate is in force */
	uint32_t revoked; /* the highest serial that is, or 0 */
	uint8_t public_key[PUBLIC_KEY_BYTES];
	struct signed_credential certificate, revocation;
	int64_t certified_us; /* when the certificate came */
};

struct trust {
	struct identity own;
	uint32_t own_serial;
	bool required;

	struct table nodes;
	uint32_t summary[SUMMARY_BUCKETS];
	uint32_t digest;                    /* the XOR of the summary */
	uint64_t certificates, revocations; /* how many have been learnt */
};

/* The identity must be sound. It is copied. */
struct trust *trust_create(const struct identity *own, bool required);
void trust_destroy(struct trust *trust);

enum learnt {
	LEARNT_NEW,
	LEARNT_NOTHING, /* it is held already, or out of date */
	LEARNT_INVALID, /* malformed, or not signed by our authority */
	LEARNT_NO_ROOM,
};

/* Fills `parsed` unless the credential is malformed. */
enum learnt trust_learn(struct trust *trust, int64_t now_us, const struct signed_credential *in,
			struct credential *parsed);

unsigned int trust_bucket(uint16_t node);
const struct known_node *trust_find(const struct trust *trust, uint16_t node);

/* The serial of the node's certificate if its key made the signature, else UNPROVEN. */
uint32_t trust_verify(const struct trust *trust, uint16_t node, enum signed_thing thing,
		      const void *data, size_t size, const uint8_t signature[SIGNATURE_BYTES]);

/* Whether to believe what comes in the node's name, given the serial that it has proved. */
bool trust_accepts(const struct trust *trust, uint16_t node, uint32_t serial);

/* Until when to go on believing something that was accepted earlier. */
int64_t trust_keeps_until_us(const struct trust *trust, uint16_t node, uint32_t serial);

/* Whether the id is revoked, and has not been issued again. */
bool trust_is_revoked(const struct trust *trust, uint16_t node);

/* Whether nothing that the node could now prove would be believed. */
bool trust_bars(const struct trust *trust, uint16_t node);

/* Whether neither the source nor any node of the route is. */
bool trust_allows_route(const struct trust *trust, uint16_t source, const struct route *route);

/* Takes out the prefixes that the origin may not announce. Returns how many. */
unsigned int trust_filter_prefixes(const struct trust *trust, struct announcement *announcement);

/* The same keys serve for X25519, in sessions and on links. */
void trust_exchange_secret(const struct trust *trust, uint8_t secret[32]);

/* Whether to open a session with a node that holds this X25519 key. */
bool trust_accepts_exchange_key(const struct trust *trust, uint16_t node,
				const uint8_t public_key[32]);

/* What this node and a certified one can both compute, and no other can. */
bool trust_shared_secret(const struct trust *trust, uint16_t node, uint8_t shared[32]);

/* Names this node's identity, whose every certificate has a new key. 0 without one. */
uint32_t trust_own_fingerprint(const struct trust *trust);
