#include "controlplane/core/neighbor/link_health.h"

/* Before repair, which hides loss from hosts and still spends the link's time on it. */
#define LOSSY_SHARE 0.06
#define SLOW_SHARE 0.25
#define DIPS_OF_VARYING 2

/* It begins once the symptom has outweighed its absence for `proof_us`, and ends at no evidence. */
static void weigh(struct link_health *health, enum link_fault fault, int64_t *evidence_us,
		  int64_t change_us, int64_t proof_us)
{
	*evidence_us = CLAMP(*evidence_us + change_us, 0, proof_us);
	if (*evidence_us == proof_us)
		health->faults |= fault;
	else if (*evidence_us == 0)
		health->faults &= ~fault;
}

/* An idle link has only its echoes to show loss. */
static bool is_lossy(const struct msg_link *link)
{
	return link->findings.data_loss >= LOSSY_SHARE || link->record.loss >= LOSSY_SHARE;
}

static void judge_rate(struct link_health *health, const struct msg_link *link, bool is_shared,
		       int64_t elapsed_us)
{
	const struct link_findings *found = &link->findings;
	const bool was_low = health->is_low;
	bool varies;

	/* A port's rate is that of its fastest link, and says nothing of the others. */
	health->usual_bps =
		found->configured_bps > 0 && !is_shared ? found->configured_bps : found->most_bps;
	health->is_low = link->record.rate_bps < SLOW_SHARE * health->usual_bps;
	if (health->judged_us - health->dip_us > VARYING_KEPT_US)
		health->dips = 0;
	if (was_low && !health->is_low) {
		health->dips++;
		health->dip_us = health->judged_us;
	}
	varies = is_shared || health->dips >= DIPS_OF_VARYING;
	if (link->record.rate_bps >= 2 * SLOW_SHARE * health->usual_bps)
		health->slow_us = 0;
	weigh(health, LINK_FAULT_SLOW, &health->slow_us, health->is_low ? elapsed_us : -elapsed_us,
	      varies ? VARYING_PROOF_US : SLOW_PROOF_US);
}

void link_health_judge(struct link_health *health, const struct msg_link *link, bool is_shared,
		       int64_t now_us)
{
	const int64_t elapsed_us = MIN(now_us - health->judged_us, 2 * SEC);

	health->judged_us = now_us;
	if (link->record.state == LINK_DOWN)
		return;
	weigh(health, LINK_FAULT_LOSSY, &health->lossy_us,
	      is_lossy(link) ? elapsed_us : -elapsed_us, LOSSY_PROOF_US);
	judge_rate(health, link, is_shared, elapsed_us);
}
