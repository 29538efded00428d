mod root {
    use wire::{amr, call_control, checksum, ethernet, floor, ip, neighbour, rtcp, rtp, sip, stun, udp};
}

mod amr {
    use wire::amr::{Packing, RepackError, repack};

    variants!(Packing: BandwidthEfficient OctetAligned);
    methods!(Packing: other);
    variants!(RepackError: ReservedFrameType Truncated NoRoom);
}

mod call_control {
    use wire::call_control::{
        AnswerState, Kind, MAX_ENCODED_LEN, MAX_TEXT_LEN, MediaStreams, Message, ReasonCause, ReasonCode, Session,
        SessionKind, TooLong,
    };

    variants!(AnswerState: Unconfirmed Confirmed);
    methods!(AnswerState: code from_code);
    variants!(Kind: Connect Disconnect Acknowledge);
    methods!(Kind: code from_code);
    fields!(MediaStreams: audio control);
    fields!(Message: kind ack_required ssrc session group media_streams warning answer_state inviter pck_message
        reason_code reason_cause);
    methods!(Message: new decode encode);
    variants!(ReasonCause: Busy KeyNotAuthentic IntegrityFailed DecryptionFailed Inactive TooFewParticipants
        TooFewAffiliated GroupCallTooLong PrivateCallTooLong BearerFailedCallEnded BearerFailedCallContinues);
    methods!(ReasonCause: code from_code);
    variants!(ReasonCode: Accepted Busy NotAccepted KeyNotAuthentic IntegrityFailed DecryptionFailed);
    methods!(ReasonCode: code from_code);
    fields!(Session: kind uri);
    variants!(SessionKind: Unspecified Private Prearranged Chat);
    methods!(SessionKind: code from_code);
}

mod checksum {
    use wire::checksum::Sum;

    methods!(Sum: of word fold finish is_valid);
}

mod ethernet {
    use wire::ethernet::{ARP, BROADCAST, Header, IPV4, IPV6, Mac, TAGGED_HEADER, UNTAGGED_HEADER, is_unicast};

    fields!(Header: destination source vlan ether_type);
    methods!(Header: parse size write);
}

mod floor {
    use wire::floor::{
        CancelResult, DecodeError, DenyCause, Indicator, Kind, List, Location, LongFields, MAX_ENCODED_LEN, MediaFlow,
        Message, Purpose, QueueInfo, RevokeCause, Source, Text, TooLong, TrackInfo,
    };

    variants!(CancelResult: Removed NotAuthorized QueueEmpty NoneQueued SomeNotRemoved SomeNotQueued Unknown);
    methods!(CancelResult: code from_code);
    variants!(DecodeError: OtherRtcp Truncated NotRtcp UnknownSubtype { 0 } TooLong BadQueuedUsers);
    variants!(DenyCause: AnotherHasPermission InternalError OnlyOneParticipant RetryAfterNotExpired ReceiveOnly
        NoResources QueueFull Other);
    methods!(DenyCause: code from_code);
    fields!(Indicator: 0);
    methods!(Indicator: NORMAL BROADCAST SYSTEM EMERGENCY IMMINENT_PERIL QUEUEING DUAL_FLOOR TEMPORARY_GROUP
        MULTI_TALKER contains with);
    variants!(Kind: Request Granted Taken Deny Release Idle Revoke QueuePositionRequest QueuePositionInfo Ack
        UnicastMediaFlowControl QueuedFloorRequests ReleaseMultiTalker);
    methods!(Kind: code from_code can_be_acknowledged);
    variants!(List: GrantedUsers FunctionalAliases QueuedUsers);
    methods!(Location: NOT_PROVIDED read as_bytes);
    methods!(LongFields: new text set_text list ssrcs locations track_info set_track_info remove_track_info);
    signature!(['a, A: IntoIterator<Item = &'a str>] LongFields::set_list:
        fn(&'a mut LongFields, List, A) -> Result<(), wire::call_control::TooLong>);
    signature!([A: IntoIterator<Item = u32>] LongFields::set_ssrcs:
        fn(&mut LongFields, A) -> Result<(), wire::call_control::TooLong>);
    signature!([A: IntoIterator<Item = Location>] LongFields::set_locations:
        fn(&mut LongFields, A) -> Result<(), wire::call_control::TooLong>);
    variants!(MediaFlow: Stop Resume);
    methods!(MediaFlow: code from_code);
    fields!(Message: kind ack_required ssrc priority duration reject_cause queue_info may_request queue_size sequence
        source acknowledged indicator audio_ssrc location purpose cancel_result media_flow long);
    methods!(Message: decode decode_all encode new);
    variants!(Purpose: CancelRequest CancelResult CancelNotification);
    methods!(Purpose: code from_code);
    fields!(QueueInfo: position priority);
    methods!(QueueInfo: NOT_QUEUED POSITION_UNKNOWN);
    variants!(RevokeCause: OnlyOneClient BurstTooLong NoPermission Preempted NoResources Other);
    methods!(RevokeCause: code from_code);
    variants!(Source: Participant ParticipatingFunction ControllingFunction NonControllingFunction);
    methods!(Source: code from_code);
    variants!(Text: RejectPhrase GrantedParty UserId QueuedUserId FunctionalAlias);
    fields!(TrackInfo: queueing participant_type references);
}

mod ip {
    use wire::ip::{Addresses, Error, Extent, Fragment, Header, ICMPV6, Span, TCP, UDP, plain_udp};

    variants!(Addresses: V4 { 0, 1 } V6 { 0, 1 });
    methods!(Addresses: new source destination ether_type pseudo_header);
    variants!(Error: Malformed BadChecksum);
    variants!(Extent: Whole { id } Part { 0 });
    fields!(Fragment: id offset more);
    fields!(Header: addresses protocol hop_limit extent);
    methods!(Header: parse size max_payload write);
}

mod neighbour {
    use wire::neighbour::{Kind, MAX_FRAME, Message};

    variants!(Kind: Query Answer);
    fields!(Message: kind addresses mac);
    methods!(Message: parse_arp parse_discovery sender write);
}

mod rtcp {
    use wire::rtcp::{SENDER_REPORT, SOURCE_DESCRIPTION, is_well_framed, packet_type, packets, ssrc};
}

mod rtp {
    use wire::rtp::{Packet, relabel};

    methods!(Packet: parse payload_type ssrc has_body payload copy_header);
}

mod sip {
    use wire::sip::{Kind, Summary, claims_urgency, nonces, scan, starts_as_text};

    variants!(Kind: KeepAlive Response InviteSequel Request);
    fields!(Summary: kind call_id in_dialog resource_priority);
}

mod stun {
    use wire::stun::{BINDING_INDICATION, BINDING_REQUEST, MAX_ANSWER, answer, message_type};
}

mod udp {
    use wire::udp::{CHECKSUM_AT, Datagram, HEADER, finish_offloaded_checksum, header};

    methods!(Datagram: parse source_port destination_port payload is_intact);
}
