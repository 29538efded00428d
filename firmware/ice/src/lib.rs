//! An ICE-lite agent (RFC 8445 7.3, RFC 8839): it answers connectivity checks and sends none.
//!
//! It does no I/O and keeps no state, so one agent serves every component of a session. Send each [`Reply`] from the
//! port that the check came to. An ICE restart takes a new agent.
#![forbid(unsafe_code)]

use std::fmt;
use std::net::SocketAddr;

use stun_types::attribute::{
    AttributeStaticType, AttributeType, ErrorCode, Fingerprint, MessageIntegrity, MessageIntegritySha256,
    UnknownAttributes, Username, XorMappedAddress,
};
use stun_types::message::{
    BINDING, IntegrityAlgorithm, Message, MessageClass, MessageHeader, MessageIntegrityCredentials, MessageWrite,
    MessageWriteExt, MessageWriteVec, ShortTermCredentials,
};

// RFC 8445 16.1.
const PRIORITY: AttributeType = AttributeType::new(0x0024);
const USE_CANDIDATE: AttributeType = AttributeType::new(0x0025);
const ICE_CONTROLLED: AttributeType = AttributeType::new(0x8029);

const UNDERSTOOD: [AttributeType; 5] =
    [Username::TYPE, MessageIntegrity::TYPE, MessageIntegritySha256::TYPE, PRIORITY, USE_CANDIDATE];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub packet: Vec<u8>,
    /// The check is authentic and has USE-CANDIDATE, so its component's media goes to its source (RFC 8445 7.3.2).
    pub nominated: bool,
}

#[derive(Clone)]
pub struct Agent {
    ufrag: String,
    credentials: MessageIntegrityCredentials,
}

impl Agent {
    /// Takes the `ice-ufrag` and `ice-pwd` of our own SDP. RFC 8445 5.3 wants 24 and 128 random bits in them.
    pub fn new(local_ufrag: &str, local_password: &str) -> Self {
        Self { ufrag: local_ufrag.into(), credentials: ShortTermCredentials::new(local_password.into()).into() }
    }

    /// Answers a Binding request. Anything else gets no answer, nor does a request without a valid FINGERPRINT.
    pub fn answer(&self, packet: &[u8], from: SocketAddr) -> Option<Reply> {
        let request = binding_request(packet)?;
        let (mut response, nominated) = match self.authenticate(&request) {
            Ok(algorithm) => {
                let (mut response, nominated) = respond(&request, from)?;
                response.add_message_integrity(&self.credentials, algorithm).ok()?;
                (response, nominated)
            }
            Err(code) => {
                const FINGERPRINT_LEN: usize = 8;
                // The source may be forged, so the answer must not amplify.
                (error(&request, code).filter(|response| response.len() + FINGERPRINT_LEN <= packet.len())?, false)
            }
        };
        response.add_fingerprint().ok()?;
        Some(Reply { packet: response.finish(), nominated })
    }

    /// RFC 8489 9.1.3. The peer's half of the name is not checked: a check can overtake the SDP that gives it.
    fn authenticate(&self, request: &Message<'_>) -> Result<IntegrityAlgorithm, u16> {
        let is_signed =
            request.has_attribute(MessageIntegrity::TYPE) || request.has_attribute(MessageIntegritySha256::TYPE);
        let username = request.attribute::<Username>().ok().filter(|_| is_signed).ok_or(ErrorCode::BAD_REQUEST)?;
        if username.username().split_once(':').is_none_or(|(local, _)| local != self.ufrag) {
            return Err(ErrorCode::UNAUTHORIZED);
        }
        request.validate_integrity(&self.credentials).map_err(|_| ErrorCode::UNAUTHORIZED)
    }
}

/// Leaves out the password.
impl fmt::Debug for Agent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Agent").field("ufrag", &self.ufrag).finish_non_exhaustive()
    }
}

fn binding_request(packet: &[u8]) -> Option<Message<'_>> {
    // The parser would read attributes past the length in the header.
    let header = MessageHeader::from_bytes(packet).ok()?;
    (MessageHeader::LENGTH + usize::from(header.data_length()) == packet.len()).then_some(())?;
    // Parsing verifies a FINGERPRINT that is there.
    Message::from_bytes(packet).ok().filter(|message| {
        message.has_class(MessageClass::Request)
            && message.has_method(BINDING)
            && message.has_attribute(Fingerprint::TYPE)
    })
}

/// The response to an authentic request, and whether that request nominates.
fn respond(request: &Message<'_>, from: SocketAddr) -> Option<(MessageWriteVec, bool)> {
    let types = request.iter_attributes().map(|(_, attribute)| attribute.header.get_type());
    let unknown: Vec<_> = types.filter(|kind| kind.comprehension_required() && !UNDERSTOOD.contains(kind)).collect();
    if !unknown.is_empty() {
        let mut response = error(request, ErrorCode::UNKNOWN_ATTRIBUTE)?;
        response.add_attribute(&UnknownAttributes::new(&unknown)).ok()?;
        return Some((response, false));
    }
    // RFC 8445 6.1.1 and 7.3.1.1: facing a full agent, a lite one is always controlled, so the peer must switch.
    if request.has_attribute(ICE_CONTROLLED) {
        return Some((error(request, ErrorCode::ROLE_CONFLICT)?, false));
    }
    let mut response = Message::builder_success(request, MessageWriteVec::new());
    response.add_attribute(&XorMappedAddress::new(from, request.transaction_id())).ok()?;
    Some((response, request.has_attribute(USE_CANDIDATE)))
}

fn error(request: &Message<'_>, code: u16) -> Option<MessageWriteVec> {
    let mut response = Message::builder_error(request, MessageWriteVec::new());
    response.add_attribute(&ErrorCode::builder(code).build().ok()?).ok()?;
    Some(response)
}
