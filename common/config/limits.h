/* The limits that a configuration is checked against, and that both planes size their tables by. */
#pragma once

#define PORTS_MAX 32
#define PORT_NAME_SIZE 64
#define WORKERS_MAX 16
#define COPIES_MAX 3
#define RULE_GATEWAYS_MAX 16
#define PATHSET_MAX_PATHS 160
#define SUBSCRIBERS_MAX 16384
#define SUBSCRIBER_PREFIXES_MAX 65536
