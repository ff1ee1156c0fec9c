/* What `balanced` does under load: it shifts traffic from dear paths to cheap ones. */
#pragma once

#include "controlplane/policy/policy.h"

/* A link that TCP has filled is at least this busy. */
#define SATURATED 0.85

/* The logarithm of a link's price at the given utilisation. The price itself would overflow. */
double link_log_price(const struct parameters *parameters, const struct hop_record *record,
		      double utilisation);

/* Takes one round's step. */
void shift_traffic(const struct choice *choice);
