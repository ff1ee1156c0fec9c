#include "common/config/tunnel.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define DIGITS "0123456789"
#define LABEL_CHARACTERS DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_"

static bool is_host_name(const char *name)
{
	for (;;) {
		const size_t length = strspn(name, LABEL_CHARACTERS);
		const char *end = name + length;

		/* RFC 1035 2.3.4 */
		if (length == 0 || length > 63)
			return false;
		/* A last label of digits alone is a mistyped address. */
		if (*end == '\0' || strcmp(end, ".") == 0)
			return strspn(name, DIGITS) < length;
		if (*end != '.')
			return false;
		name = end + 1;
	}
}

static const char *host_mistake(const char *host, bool bracketed)
{
	struct in6_addr v6;
	struct in_addr v4;

	if (bracketed) {
		if (inet_pton(AF_INET6, host, &v6) != 1)
			return "has no IPv6 address in its brackets";
		if (IN6_IS_ADDR_UNSPECIFIED(&v6) || IN6_IS_ADDR_MULTICAST(&v6))
			return "is not the address of one host";
		return NULL;
	}
	if (inet_pton(AF_INET, host, &v4) == 1)
		return v4.s_addr == INADDR_ANY || ntohl(v4.s_addr) >= INADDR_UNSPEC_GROUP
			       ? "is not the address of one host"
			       : NULL;
	return is_host_name(host) ? NULL : "does not begin with a host name or an address";
}

static const char *parse_dial(struct dial_config *dial, const char *text)
{
	const char *colon = strrchr(text, ':');
	bool bracketed;
	long length, port;

	if (colon == NULL || colon[1] == '\0' || colon[1 + strspn(colon + 1, DIGITS)] != '\0')
		return "does not end in a port";
	port = strtol(colon + 1, NULL, 10);
	if (port < 1 || port > UINT16_MAX)
		return "has a port that is not from 1 to 65535";
	bracketed = text[0] == '[' && colon[-1] == ']';
	length = colon - text - (bracketed ? 2 : 0);
	if (length >= HOST_NAME_SIZE)
		return "has a name that is too long";
	snprintf(dial->host, sizeof(dial->host), "%.*s", (int)length, text + bracketed);
	dial->port = port;
	return host_mistake(dial->host, bracketed);
}

void tunnel_config_read(struct tunnel_config *tunnel, struct field section)
{
	struct field peers = field_member(section, "peers");

	field_object(section, NAMES("listen", "peers", "via"));
	tunnel->listen = field_integer(field_member(section, "listen"), 1, UINT16_MAX, 0);
	tunnel->dial_count = field_array(peers, TUNNEL_DIALS_MAX);
	for (unsigned int i = 0; i < tunnel->dial_count; i++) {
		struct dial_config *dial = &tunnel->dials[i];
		struct field item = field_item(peers, i);
		const char *mistake;

		dial->text = field_string(item, 1023, "");
		mistake = parse_dial(dial, dial->text);
		if (mistake != NULL)
			field_fail(item,
				   "\"%s\" %s; write it like hub.example.org:48822, "
				   "192.0.2.1:48822 or [2001:db8::1]:48822",
				   dial->text, mistake);
		if (tunnel_config_find_dial(tunnel, dial) < (int)i)
			field_fail(item, "repeats \"%s\"; list it once", dial->text);
	}
	if (tunnel->listen == 0 && tunnel->dial_count == 0)
		field_fail(section, "needs \"listen\" with a UDP port, \"peers\" to dial, or both");
}

int tunnel_config_find_dial(const struct tunnel_config *tunnel, const struct dial_config *dial)
{
	for (int i = 0; i < (int)tunnel->dial_count; i++)
		if (tunnel->dials[i].port == dial->port &&
		    strcasecmp(tunnel->dials[i].host, dial->host) == 0)
			return i;
	return -1;
}

bool tunnel_configs_clash(const struct tunnel_config *a, const struct tunnel_config *b)
{
	return a->listen != 0 && a->listen == b->listen &&
	       (a->via == NULL || b->via == NULL || strcmp(a->via, b->via) == 0);
}
