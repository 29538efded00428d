mod root {
    use floor::{
        Ambient, Answer, CallControl, Claim, Config, Connect, DenyCause, Ending, Entry, Event, Joining, Mode, Output,
        Participant, ParticipantId, PreEstablished, Profile, Queued, RevokeCause, Server, SessionKind, Talker, Timers,
        Urgency, forward,
    };

    use crate::prelude::*;

    variants!(Ambient: RemoteInit LocalInit);
    fields!(Answer: implicit_request granted audio_ssrc);
    variants!(CallControl: Send { 0 } Accepted Busy Rejected NoAnswer);
    fields!(Claim: dual ssrc priority user queueing participant_type references indicator);
    fields!(Config: mode broadcast temporary ambient preemptive_priority max_queue timers);
    fields!(Connect: session kind group inviter warning unconfirmed);
    variants!(Ending: Released Silent Revoked Left);
    variants!(Entry: Originator Invited Late ChatOrRejoin ListenedTo);
    variants!(Event: Granted { participant, priority } Denied { participant, cause } Queued { participant, position }
        Cancelled { participant, by } Revoked { participant, cause } Ended { participant, ending } Idle);
    fields!(Joining: entry implicit_request granted_offered);
    methods!(Joining: INVITED);
    variants!(Mode: Single DualFloor AudioCutIn MultiTalker { max_talkers });
    variants!(Output: Send { to, packet } Gate { participant, open } Listening { participant, on } Inactive
        Drop { participant } Event { 0 });
    fields!(Participant: mcptt_id privacy functional_alias max_priority queueing receive_only multi_talker
        may_cancel_queued precedence profile floor_ssrc audio_ssrc location non_controlling);
    signature!([A: Into<String>] Participant::new: fn(A) -> Participant);
    fields!(ParticipantId: 0);
    methods!(PreEstablished: new resume is_free is_releasing reserve connect disconnect released_by_client
        handle_acknowledge handle_timeout next_deadline poll_output);
    variants!(Profile: Standard Mcop);
    methods!(Profile: from_user_agent);
    fields!(Queued: participant priority precedence);
    methods!(Server: adopt_talker follow is_following join update set_precedence expect_others participant resend_state
        leave new set_call_urgency end_broadcast handle_message handle_voice handle_timeout next_deadline poll_output
        talkers queue talker_names queue_names);
    signature!([A: Fn(&str) -> bool] Server::stop_talkers: fn(&mut Server, Instant, A) -> bool);
    fields!(Talker: participant priority overriding revoked);
    fields!(Timers: t1_end_of_media t2_stop_talking t3_stop_talking_grace t4_inactivity t7_floor_idle t8_floor_revoke
        t11_end_of_media_dual t12_stop_talking_dual t20_floor_granted t55_connect t56_disconnect c7_floor_idle
        c20_floor_granted c55_connect c56_disconnect revoke_limit);
    variants!(Urgency: Normal ImminentPeril Emergency);
}
