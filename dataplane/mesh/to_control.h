/* Payloads that another node's control plane has sent to ours, which checks them itself. */
#pragma once

void to_control_init(void);
