#include "controlplane/radio/nl80211.h"

#include "common/link/load.h"

#include <linux/genetlink.h>
#include <linux/nl80211.h>
#include <math.h>

#define FIRST_RATE_2GHZ 10
#define FIRST_RATE_5GHZ 60

static struct nlmsghdr *begin(void *buffer, uint16_t family, uint16_t flags, uint8_t command)
{
	struct nlmsghdr *message = mnl_nlmsg_put_header(buffer);
	struct genlmsghdr *head = mnl_nlmsg_put_extra_header(message, sizeof(*head));

	message->nlmsg_type = family;
	message->nlmsg_flags = NLM_F_REQUEST | flags;
	*head = (struct genlmsghdr){.cmd = command, .version = 1};
	return message;
}

struct nlmsghdr *nl80211_ask_family(void *buffer)
{
	struct nlmsghdr *message = begin(buffer, GENL_ID_CTRL, 0, CTRL_CMD_GETFAMILY);

	mnl_attr_put_strz(message, CTRL_ATTR_FAMILY_NAME, NL80211_GENL_NAME);
	return message;
}

struct nlmsghdr *nl80211_ask_stations(void *buffer, uint16_t family, unsigned int ifindex)
{
	struct nlmsghdr *message = begin(buffer, family, NLM_F_DUMP, NL80211_CMD_GET_STATION);

	message->nlmsg_seq = ifindex;
	mnl_attr_put_u32(message, NL80211_ATTR_IFINDEX, ifindex);
	return message;
}

/* The attribute of this type and at least this size among `length` bytes of them, or NULL. */
static const struct nlattr *find(const void *start, size_t length, uint16_t type, size_t size)
{
	const char *end = (const char *)start + length;

	for (const struct nlattr *attribute = start;
	     mnl_attr_ok(attribute, (int)(end - (const char *)attribute));
	     attribute = mnl_attr_next(attribute))
		if (mnl_attr_get_type(attribute) == type &&
		    mnl_attr_get_payload_len(attribute) >= size)
			return attribute;
	return NULL;
}

static const struct nlattr *in_message(const struct nlmsghdr *message, uint16_t type, size_t size)
{
	size_t length = mnl_nlmsg_get_payload_len(message);

	return length < GENL_HDRLEN ? NULL
				    : find(mnl_nlmsg_get_payload_offset(message, GENL_HDRLEN),
					   length - GENL_HDRLEN, type, size);
}

static const struct nlattr *in_nest(const struct nlattr *nest, uint16_t type, size_t size)
{
	return nest != NULL ? find(mnl_attr_get_payload(nest), mnl_attr_get_payload_len(nest), type,
				   size)
			    : NULL;
}

uint16_t nl80211_read_family(const struct nlmsghdr *message)
{
	const struct nlattr *id = in_message(message, CTRL_ATTR_FAMILY_ID, sizeof(uint16_t));

	return message->nlmsg_type == GENL_ID_CTRL && id != NULL ? mnl_attr_get_u16(id) : 0;
}

/* In units of 100 kbit/s, or 0. */
static uint32_t bitrate(const struct nlattr *info, uint16_t direction)
{
	const struct nlattr *rate = in_nest(info, direction, 0);
	const struct nlattr *wide = in_nest(rate, NL80211_RATE_INFO_BITRATE32, sizeof(uint32_t));
	const struct nlattr *narrow = in_nest(rate, NL80211_RATE_INFO_BITRATE, sizeof(uint16_t));

	if (wide != NULL)
		return mnl_attr_get_u32(wide);
	return narrow != NULL ? mnl_attr_get_u16(narrow) : 0;
}

/* The rate control's own estimate is best. */
static double rate_bps(const struct nlattr *info)
{
	const struct nlattr *expected =
		in_nest(info, NL80211_STA_INFO_EXPECTED_THROUGHPUT, sizeof(uint32_t));
	uint32_t rate = bitrate(info, NL80211_STA_INFO_TX_BITRATE);

	if (expected != NULL && mnl_attr_get_u32(expected) > 0)
		return 1e3 * mnl_attr_get_u32(expected);
	/*
	 * If the firmware keeps its rate to itself, as ath10k's may, mac80211 gives the first of
	 * the band's rates. The rate at which the station's frames arrive is then the better guess.
	 */
	if (rate == 0 || rate == FIRST_RATE_2GHZ || rate == FIRST_RATE_5GHZ)
		rate = MAX(rate, bitrate(info, NL80211_STA_INFO_RX_BITRATE));
	return rate > 0 ? MAC_EFFICIENCY * 1e5 * rate : NAN;
}

/* 802.11s lists every station that it hears, but sends straight only to its peers. */
static bool is_linked(const struct nlattr *info)
{
	const struct nlattr *state = in_nest(info, NL80211_STA_INFO_PLINK_STATE, sizeof(uint8_t));

	return state == NULL || mnl_attr_get_u8(state) == NL80211_PLINK_ESTAB;
}

bool nl80211_read_station(const struct nlmsghdr *message, struct station *station)
{
	const struct nlattr *mac = in_message(message, NL80211_ATTR_MAC, sizeof(station->mac));
	const struct nlattr *ifindex = in_message(message, NL80211_ATTR_IFINDEX, sizeof(uint32_t));
	const struct nlattr *info = in_message(message, NL80211_ATTR_STA_INFO, 0);
	const struct nlattr *signal = in_nest(info, NL80211_STA_INFO_SIGNAL_AVG, sizeof(int8_t));
	const struct nlattr *sent = in_nest(info, NL80211_STA_INFO_TX_PACKETS, sizeof(uint32_t));
	const struct nlattr *failed = in_nest(info, NL80211_STA_INFO_TX_FAILED, sizeof(uint32_t));

	if (message->nlmsg_type < NLMSG_MIN_TYPE || mac == NULL || ifindex == NULL || info == NULL)
		return false;
	if (!is_linked(info))
		return false;
	if (signal == NULL)
		signal = in_nest(info, NL80211_STA_INFO_SIGNAL, sizeof(int8_t));
	memcpy(&station->mac, mnl_attr_get_payload(mac), sizeof(station->mac));
	station->ifindex = mnl_attr_get_u32(ifindex);
	station->rate_bps = rate_bps(info);
	station->signal_dbm = signal != NULL ? (double)(int8_t)mnl_attr_get_u8(signal) : NAN;
	station->counts_frames = sent != NULL && failed != NULL;
	station->sent = sent != NULL ? mnl_attr_get_u32(sent) : 0;
	station->failed = failed != NULL ? mnl_attr_get_u32(failed) : 0;
	return true;
}

bool nl80211_read_end(const struct nlmsghdr *message, unsigned int *radio_ifindex)
{
	int failure = 0;

	if (message->nlmsg_type != NLMSG_DONE && message->nlmsg_type != NLMSG_ERROR)
		return false;
	if (mnl_nlmsg_get_payload_len(message) >= sizeof(failure))
		memcpy(&failure, mnl_nlmsg_get_payload(message), sizeof(failure));
	*radio_ifindex = failure == 0 ? message->nlmsg_seq : 0;
	return true;
}
