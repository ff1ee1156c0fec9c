#include "common/base/pci.h"

#include "common/base/interface.h"

#include <ctype.h>
#include <errno.h>
#include <glob.h>
#include <ifaddrs.h>
#include <limits.h>
#include <netinet/in.h>
#include <stdio.h>
#include <unistd.h>

#define DEVICES "/sys/bus/pci/devices/"

static void read_driver(const char *address, char *driver, size_t size)
{
	char path[PATH_MAX], target[PATH_MAX] = "";

	snprintf(path, sizeof(path), DEVICES "%s/driver", address);
	snprintf(driver, size, "%s",
		 readlink(path, target, sizeof(target) - 1) > 0 ? basename(target) : "");
}

static glob_t entries(const char *address, const char *pattern)
{
	char path[PATH_MAX];
	glob_t found = {0};

	snprintf(path, sizeof(path), DEVICES "%s/%s", address, pattern);
	glob(path, GLOB_BRACE, NULL, &found);
	return found;
}

/* An IPv6 link-local address comes by itself, and so is no sign of use. */
static bool is_configured(const struct sockaddr *address)
{
	const struct sockaddr_in6 *v6 = (const void *)address;

	return address != NULL &&
	       (address->sa_family == AF_INET ||
		(address->sa_family == AF_INET6 && !IN6_IS_ADDR_LINKLOCAL(&v6->sin6_addr)));
}

static bool is_in_use(const char *name)
{
	bool used = interface_has_upper(name);
	struct ifaddrs *all;

	if (getifaddrs(&all) < 0)
		return true;
	for (const struct ifaddrs *each = all; each != NULL; each = each->ifa_next)
		used |= strcmp(each->ifa_name, name) == 0 && is_configured(each->ifa_addr);
	freeifaddrs(all);
	return used;
}

static void find_use(struct pci_device *device)
{
	glob_t found = entries(device->address, "{net,virtio*/net}/*");

	for (size_t i = 0; i < found.gl_pathc; i++)
		if (is_in_use(basename(found.gl_pathv[i])))
			snprintf(device->in_use_as, IFNAMSIZ, "%s", basename(found.gl_pathv[i]));
	globfree(&found);
}

/* vfio opens a group only if none of its devices does DMA for the kernel. */
static void examine_group(struct pci_device *device)
{
	glob_t found = entries(device->address, "iommu_group/devices/*");

	device->has_iommu = found.gl_pathc > 0;
	for (size_t i = 0; i < found.gl_pathc; i++) {
		const char *mate = basename(found.gl_pathv[i]);
		char driver[64];

		read_driver(mate, driver, sizeof(driver));
		if (strcmp(mate, device->address) != 0 && driver[0] != '\0' &&
		    strcmp(driver, "vfio-pci") != 0 && strcmp(driver, "pcieport") != 0 &&
		    strcmp(driver, "pci-stub") != 0)
			snprintf(device->group_mate, sizeof(device->group_mate), "%s", mate);
	}
	globfree(&found);
}

bool pci_query(const char *text, struct pci_device *device)
{
	int length = (int)strcspn(text, ",");
	char path[PATH_MAX], class[16] = "";
	FILE *file;

	*device = (struct pci_device){0};
	snprintf(device->address, sizeof(device->address), "%s%.*s",
		 length == sizeof("00:00.0") - 1 ? "0000:" : "", length, text);
	for (char *c = device->address; *c != '\0'; c++)
		*c = (char)tolower((unsigned char)*c);
	snprintf(path, sizeof(path), DEVICES "%s/class", device->address);
	file = fopen(path, "re");
	if (file == NULL)
		return false;
	device->is_network =
		fgets(class, sizeof(class), file) != NULL && strncmp(class, "0x02", 4) == 0;
	fclose(file);
	read_driver(device->address, device->driver, sizeof(device->driver));
	find_use(device);
	examine_group(device);
	return true;
}

bool pci_is_ready(const struct pci_device *device)
{
	return strcmp(device->driver, "vfio-pci") == 0 || strncmp(device->driver, "mlx", 3) == 0 ||
	       strcmp(device->driver, "mana") == 0;
}

bool pci_has_uio(const struct pci_device *device)
{
	return strstr(device->driver, "uio") != NULL;
}

static int write_attribute(const char *address, const char *name, const char *value)
{
	char path[PATH_MAX];
	FILE *file;

	snprintf(path, sizeof(path), DEVICES "%s/%s", address, name);
	file = fopen(path, "we");
	if (file == NULL)
		return -1;
	fprintf(file, "%s\n", value);
	return fclose(file) == 0 ? 0 : -1;
}

int pci_bind_vfio(const struct pci_device *device, struct error *error)
{
	const char *address = device->address;

	/* With the override set, no other driver can take the device in between. */
	if (write_attribute(address, "driver_override", "vfio-pci") < 0 ||
	    (write_attribute(address, "driver/unbind", address) < 0 && errno != ENOENT) ||
	    write_attribute(address, "subsystem/drivers_probe", address) < 0)
		return error_set(error, "cannot bind %s to vfio-pci: %s", address, strerror(errno));
	return 0;
}
