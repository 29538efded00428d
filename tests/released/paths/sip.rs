mod root {
    use sip::{
        Address, Cause, Config, Counts, Endpoint, Event, Flow, Framer, MAX_MESSAGE, MOST_AMPLIFICATION, Mark, Message,
        Method, Request, RequestId, RequestLine, Response, SavedSession, SavedSubscription, SessionId, StatusLine,
        SubscriptionCause, SubscriptionId, SyntaxError, Timed, TransactionId, Transmit, Transport, Uri, Usage, digest,
        param, quoted, split_uri_headers, unquoted, without_params,
    };

    use crate::prelude::*;

    fields!(Address: name uri);
    methods!(Address: parse with_param param params without_param tag expires);
    signature!([A: Into<Uri>] Address::new: fn(A) -> Address);
    variants!(Cause: Refused { 0 } Cancelled Bye { 0 } TimedOut NoAck Expired FlowLost);
    fields!(Config: local tls_port user_agent allow supported accept session_expires min_session_expires ring_limit
        flow_grace max_transactions max_sessions max_subscriptions screen_requests);
    signature!([A: Into<String>] Config::new: fn(SocketAddr, A) -> Config);
    fields!(Counts: transactions dialogs sessions subscriptions);
    methods!(Endpoint: new handle_message handle_flow_closed move_flow handle_timeout next_deadline poll_transmit
        poll_event counts request respond keep_alive let_in turn_away note_changes changed_sessions
        changed_subscriptions change_all progress accept reject invite session_request cancel_request save_session
        restore_session end end_with replaces find_session session_flow save_subscription restore_subscription
        accept_subscription reject_subscription notify subscribe end_subscription answer_challenges mark stint);
    variants!(Event: Screen { flow, request, dialog } Request { tx, flow, request } Response { id, response }
        RequestProgress { id, response } Invite { session, flow, request } Confirmed { session, ack }
        Progress { session, response } Answered { session, response } SessionRequest { session, tx, request }
        Ended { session, cause } Subscribe { subscription, flow, request } Notified { subscription, request }
        SubscriptionEnded { subscription, cause });
    fields!(Flow: remote transport);
    methods!(Flow: udp tcp tls);
    methods!(Framer: new push is_midway next_message);
    methods!(Message<RequestLine>: headers header_lines header header_values has_token addresses from_address to_address
        contacts call_id cseq number expires content_type body without to_bytes in_dialog parse method uri);
    methods!(Message<StatusLine>: new parse status reason is_success is_local with_reason warning);
    signature!([A: Display] Message::<RequestLine>::with: fn(Message<RequestLine>, &str, A) -> Message<RequestLine>);
    signature!([A: Display, B: Into<Vec<u8>>] Message::<RequestLine>::with_body:
        fn(Message<RequestLine>, A, B) -> Message<RequestLine>);
    signature!([A: Into<Address>] Message::<RequestLine>::contact: fn(Message<RequestLine>, A) -> Message<RequestLine>);
    signature!([A: Into<Uri>] Message::<RequestLine>::new: fn(Method, A) -> Message<RequestLine>);
    signature!([A: Into<Address>] Message::<RequestLine>::from: fn(Message<RequestLine>, A) -> Message<RequestLine>);
    signature!([A: Into<Address>] Message::<RequestLine>::to: fn(Message<RequestLine>, A) -> Message<RequestLine>);
    signature!([A: Display] Message::<StatusLine>::with_warning:
        fn(Message<StatusLine>, A, &str) -> Message<StatusLine>);
    variants!(Method: Ack Bye Cancel Info Invite Message Notify Options Prack Publish Refer Register Subscribe Update);
    methods!(Method: all as_str);
    fields!(SavedSubscription: is_informed);
    variants!(SubscriptionCause: Unsubscribed Expired Refused { 0 } Terminated { 0 } FlowLost);
    type TimedUnit = Timed<()>;
    fields!(TimedUnit: state deadline);
    fields!(Transmit: flow bytes);
    variants!(Transport: Udp Tcp Tls);
    methods!(Uri: parse of_address with_param as_str scheme user host port param identity);
    variants!(Usage: Session { 0 } Notifier { 0 } Subscriber { 0 });
}

mod digest {
    use sip::digest::{Algorithm, Authenticator, Client, Config, Credentials, Secret, Verdict};

    use crate::prelude::*;

    variants!(Algorithm: Md5 Sha256);
    methods!(Algorithm: named password_hash);
    methods!(Authenticator: new credentials challenge answers_challenge);
    signature!(['a, A: Into<Secret<'a>>] Authenticator::verify:
        fn(&'a mut Authenticator, Instant, SocketAddr, &'a sip::Request, &'a Credentials, A) -> Verdict);
    methods!(Client: challenged authorize);
    signature!([A: Into<String>, B: Into<String>] Client::new: fn(A, B, [u8; 32]) -> Client);
    fields!(Config: realm algorithms nonce_lifetime max_nonces);
    signature!([A: Into<String>] Config::new: fn(A) -> Config);
    methods!(Credentials: parse username user algorithm);
    signature!(['a, A: Into<Secret<'a>>] Credentials::proves: fn(&'a Credentials, &'a str, A) -> bool);
    variants!(Secret: Password { 0 } Hash { 0 });
    variants!(Verdict: Accepted Stale Wrong);
}
