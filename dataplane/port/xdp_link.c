#include "dataplane/port/xdp_link.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <stdio.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#define INHERITED_MAX 64

/* A bit for each descriptor from systemd that is still nobody's. */
static uint64_t unclaimed;

static void take_inheritance(void)
{
	/* This also clears the environment, so that it finds them only once. */
	int count = sd_listen_fds(true);

	for (int i = 0; i < count && i < INHERITED_MAX; i++)
		unclaimed |= UINT64_C(1) << i;
}

static struct bpf_link_info describe(int link)
{
	struct bpf_link_info info = {0};

	bpf_obj_get_info_by_fd(link, &info, &(uint32_t){sizeof(info)});
	return info;
}

unsigned int xdp_link_ifindex(int link)
{
	struct bpf_link_info info = describe(link);

	return info.type == BPF_LINK_TYPE_XDP ? info.xdp.ifindex : 0;
}

uint32_t xdp_link_mode(int link)
{
	uint32_t id = 0;

	bpf_xdp_query_id((int)xdp_link_ifindex(link), XDP_FLAGS_DRV_MODE, &id);
	return id != 0 ? XDP_FLAGS_DRV_MODE : XDP_FLAGS_SKB_MODE;
}

void xdp_link_remove(int link)
{
	bpf_link_detach(link);
	sd_notifyf(0, "FDSTOREREMOVE=1\nFDNAME=xdp%u", describe(link).id);
	close(link);
}

static int take_over(unsigned int ifindex, int program, uint32_t modes)
{
	take_inheritance();
	for (int i = 0; i < INHERITED_MAX; i++) {
		int link = SD_LISTEN_FDS_START + i;

		if (!(unclaimed >> i & 1) || xdp_link_ifindex(link) != ifindex ||
		    !(xdp_link_mode(link) & modes))
			continue;
		unclaimed &= ~(UINT64_C(1) << i);
		if (bpf_link_update(link, program, NULL) == 0)
			return link;
		xdp_link_remove(link);
	}
	return -ENOENT;
}

static int create(unsigned int ifindex, int program, uint32_t mode)
{
	struct bpf_link_create_opts options = {.sz = sizeof(options), .flags = mode};
	int link = bpf_link_create(program, (int)ifindex, BPF_XDP, &options);
	char request[64];

	if (link < 0)
		return link;
	snprintf(request, sizeof(request), "FDSTORE=1\nFDPOLL=0\nFDNAME=xdp%u", describe(link).id);
	sd_pid_notify_with_fds(0, 0, request, &link, 1);
	return link;
}

int xdp_link_open(unsigned int ifindex, int program, uint32_t modes)
{
	int link = take_over(ifindex, program, modes);

	if (link < 0 && (modes & XDP_FLAGS_DRV_MODE))
		link = create(ifindex, program, XDP_FLAGS_DRV_MODE);
	if (link < 0 && (modes & XDP_FLAGS_SKB_MODE))
		link = create(ifindex, program, XDP_FLAGS_SKB_MODE);
	return link;
}

void xdp_links_remove_unclaimed(void)
{
	take_inheritance();
	for (int i = 0; i < INHERITED_MAX; i++)
		if (unclaimed >> i & 1)
			xdp_link_remove(SD_LISTEN_FDS_START + i);
	unclaimed = 0;
}
