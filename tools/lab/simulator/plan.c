#include "tools/lab/simulator/plan.h"

#include "tools/lab/simulator/hosts/traffic.h"

const char *const plane_names[] = {"dataplane", "controlplane", NULL};

size_t plan_index(struct field object, const char *key, size_t count)
{
	return field_integer(field_required(object, key), 0, (int64_t)count - 1, 0);
}

int64_t plan_time_us(struct field object, const char *key)
{
	return field_integer(field_required(object, key), 0, NEVER, 0);
}

static const char *read_text(struct field object, const char *key)
{
	return field_string(field_required(object, key), PATH_MAX, "");
}

struct mac plan_mac(struct field object)
{
	struct mac mac = {0};

	if (!mac_parse(&mac, read_text(object, "mac")))
		field_fail(field_member(object, "mac"), "must be an Ethernet address");
	return mac;
}

static struct prefix read_address(struct field object)
{
	struct prefix address = {0};

	if (prefix_parse(&address, read_text(object, "address")) != PREFIX_OK)
		field_fail(field_member(object, "address"), "must be an IP address");
	return address;
}

static void read_machine(struct plan *plan, struct field item, size_t i)
{
	plan->machines[i] = (struct machine){
		.name = read_text(item, "name"),
		.config_file = field_string(field_member(item, "config_file"), PATH_MAX, NULL),
		.clock_offset_us = 100 * SEC + (int64_t)(random_unit(&sim_random) * 1e6 * SEC),
		.questions = json_array(),
		.is_gateway = field_boolean(field_member(item, "gateway"), false),
		.deliver = flow_deliver,
	};
	plan->machines[i].is_plain = plan->machines[i].config_file == NULL;
}

static void read_device(struct plan *plan, struct field item, size_t i)
{
	struct machine *machine = &plan->machines[plan_index(item, "machine", plan->machine_count)];

	plan->devices[i] = (struct device){.machine = machine,
					   .name = read_text(item, "name"),
					   .index = i + 1,
					   .mac = plan_mac(item),
					   .carrier = true,
					   .mtu = plan_index(item, "mtu", UINT16_MAX),
					   .next = machine->devices};
	machine->devices = &plan->devices[i];
}

static void read_wire(struct plan *plan, struct field item, size_t i)
{
	struct wire *wire = &plan->wires[i];

	wire_init(wire, &plan->devices[plan_index(item, "receiver", plan->device_count)]);
	pipe_configure(&wire->pipe, field_required(item, "settings"), 0);
	if (field_member(item, "sector").value != NULL)
		pipe_join(&wire->pipe,
			  &plan->sectors[plan_index(item, "sector", plan->wire_count)]);
}

static void read_outlet(struct plan *plan, struct field item, size_t i)
{
	struct device *sender = &plan->devices[plan_index(item, "sender", plan->device_count)];

	plan->outlets[i] =
		(struct outlet){sender, &plan->wires[plan_index(item, "wire", plan->wire_count)],
				.next = sender->outlets};
	sender->outlets = &plan->outlets[i];
}

static void read_route(struct plan *plan, struct field item, size_t i)
{
	struct outlet *outlet = &plan->outlets[plan_index(item, "outlet", plan->outlet_count)];
	struct machine *machine = outlet->sender->machine;

	machine->routes =
		xrealloc(machine->routes, (machine->route_count + 1) * sizeof(*machine->routes));
	machine->routes[machine->route_count++] = (struct plain_route){read_address(item), outlet};
}

static struct host read_host(const struct plan *plan, struct field host)
{
	return (struct host){&plan->machines[plan_index(host, "machine", plan->machine_count)],
			     read_address(host),
			     field_boolean(field_member(host, "internet"), false)};
}

static void read_traffic(struct plan *plan, struct field item, size_t i)
{
	const struct traffic_settings settings = {
		.kind = field_choice(field_required(item, "kind"),
				     NAMES("cubic", "bbr", "udp", "ping"), 0),
		.flow = {.meter = &plan->meters[i],
			 .dscp = plan_index(item, "dscp", 64),
			 .hosts = {read_host(plan, field_required(item, "sender")),
				   read_host(plan, field_required(item, "receiver"))}},
		.flow_count = plan_index(item, "flows", FLOWS_MAX),
		.start_us = plan_time_us(item, "start_us"),
		.stop_us = plan_time_us(item, "stop_us"),
		.every_us = field_number(field_required(item, "every_us"), 0, 1e15, 0),
		.bytes = plan_index(item, "bytes", INT64_MAX),
	};

	meter_init(&plan->meters[i], plan_time_us(item, "measure_from_us"), settings.stop_us,
		   MAX(plan_time_us(item, "interval_us"), 1), plan->end_us);
	traffic_start(&settings);
}

/* Later items refer to earlier ones, so it stops at the first error. */
static void read_each(struct plan *plan, struct field root, const char *key,
		      void (*read)(struct plan *plan, struct field item, size_t i))
{
	const struct field list = field_required(root, key);

	for (size_t i = 0; i < json_array_size(list.value) && !root.document->failed; i++)
		read(plan, field_item(list, i), i);
}

static void *allocate(struct field root, const char *key, size_t *count, size_t size)
{
	*count = field_array(field_required(root, key), UINT16_MAX);
	return xcalloc(*count, size);
}

void plan_read(struct plan *plan, struct field root)
{
	plan->end_us = plan_time_us(root, "end_us");
	for (int plane = 0; plane < PLANE_COUNT; plane++)
		plan->modules[plane] =
			read_text(field_required(root, "modules"), plane_names[plane]);
	plan->machines = allocate(root, "machines", &plan->machine_count, sizeof(*plan->machines));
	plan->devices = allocate(root, "devices", &plan->device_count, sizeof(*plan->devices));
	plan->wires = allocate(root, "wires", &plan->wire_count, sizeof(*plan->wires));
	plan->sectors = xcalloc(plan->wire_count, sizeof(*plan->sectors));
	plan->outlets = allocate(root, "outlets", &plan->outlet_count, sizeof(*plan->outlets));
	plan->meters = allocate(root, "traffic", &plan->meter_count, sizeof(*plan->meters));
	read_each(plan, root, "machines", read_machine);
	read_each(plan, root, "devices", read_device);
	read_each(plan, root, "wires", read_wire);
	read_each(plan, root, "outlets", read_outlet);
	read_each(plan, root, "routes", read_route);
	read_each(plan, root, "traffic", read_traffic);
}
