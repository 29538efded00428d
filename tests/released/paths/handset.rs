mod root {
    use handset::{
        Addresses, AnswerMode, Call, Channel, Config, Event, Frame, Handset, Packing, Procedure, Refusal,
        ResourcePriority, Runner, SessionType, Streams, Transmit, Transport, Urgency, Uri, Voice, WaitError,
    };

    use crate::prelude::*;

    fields!(Addresses: sip audio floor);
    fields!(Call: called kind urgency talk);
    methods!(Call: talking with_urgency);
    signature!([A: Into<String>] Call::prearranged: fn(A) -> Call);
    signature!([A: Into<String>] Call::chat: fn(A) -> Call);
    signature!([A: Into<String>] Call::private: fn(A) -> Call);
    variants!(Channel: Sip Audio Floor);
    fields!(Config: id sip_identity password access_token client_id service_identity gateway transport user_agent
        registration answer_mode payload_type packing floor_priority queueing grant_in_answer floor_retry
        resource_priority);
    signature!([A: Into<String>] Config::new: fn(sip::Uri, A, SocketAddr) -> Config);
    variants!(Event: Registered Authorised Affiliated { 0 } LoggedOff Disconnected Failed { 0, 1 } Message { 0 }
        Incoming { group, caller, urgency, ringing } Connected UrgencyChanged { 0 } CallEnded Granted { access_time }
        Taken { talker } Idle Denied { cause, phrase } Queued { position } Unqueued Revoked { cause } FloorTimedOut
        Spoken Voice { 0 });
    methods!(Frame: new numbered as_bytes);
    methods!(Handset: new addresses affiliations in_call has_floor streams log_on log_off call answer hang_up
        change_urgency press release send_frame handle_datagram handle_stream handle_disconnect handle_timeout
        next_deadline poll_transmit poll_event);
    signature!([A: AsRef<str>] Handset::affiliate: fn(&mut Handset, Instant, &[A]));
    signature!([A: IntoIterator<Item = Frame>] Handset::speak: fn(&mut Handset, Instant, A) -> usize);
    variants!(Procedure: Registration Authorisation Affiliation Subscription Call UrgencyChange);
    fields!(Refusal: status warning);
    fields!(ResourcePriority: normal imminent_peril emergency);
    methods!(Runner: start listen join);
    signature!([T, A: FnOnce(&mut Handset, Instant) -> T] Runner::act: fn(&Runner, A) -> T);
    signature!([A: FnMut(&Event) -> bool] Runner::wait_for: fn(&Runner, Duration, A) -> Result<Event, WaitError>);
    fields!(Streams: audio floor payload_type packing audio_ssrc floor_ssrc);
    fields!(Transmit: channel to bytes);
    variants!(Urgency: Normal ImminentPeril Emergency);
    fields!(Voice: frame payload_type ssrc sequence timestamp);
    fields!(WaitError: seen);
}
