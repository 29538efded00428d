//! The answer to one query.

use std::net::IpAddr;

use simple_dns::{CLASS, OPCODE, Packet, PacketFlag, QCLASS, QTYPE, RCODE, ResourceRecord, TYPE, rdata::RData};

/// Short, since a handset may move to a vehicle that has the same name at another address.
const TTL_SECONDS: u32 = 10;
/// An IPv6 address, under a name that points at the question's.
const LONGEST_RECORD: usize = 28;

#[non_exhaustive]
pub struct Answer {
    /// At most one record longer than the query.
    pub bytes: Vec<u8>,
    pub is_refusal: bool,
}

/// `None` for what is not a query with one question. Another name is refused, so that a client tries its next server.
pub fn answer(query: &[u8], names: &[String], addresses: impl IntoIterator<Item = IpAddr>) -> Option<Answer> {
    let parsed = Packet::parse(query).ok().filter(|it| !it.has_flags(PacketFlag::RESPONSE))?;
    let [question] = &parsed.questions[..] else { return None };
    let mut reply = Packet::new_reply(parsed.id());
    *reply.opcode_mut() = parsed.opcode();
    if parsed.has_flags(PacketFlag::RECURSION_DESIRED) {
        reply.set_flags(PacketFlag::RECURSION_DESIRED);
    }
    reply.questions.push(question.clone());
    // Label by label, since one may hold a dot.
    let is_asked = |name: &String| {
        let asked = question.qname.as_bytes().map(<[u8]>::to_ascii_lowercase);
        asked.eq(name.split('.').map(str::as_bytes))
    };
    if parsed.opcode() != OPCODE::StandardQuery {
        *reply.rcode_mut() = RCODE::NotImplemented;
    } else if question.qclass != QCLASS::CLASS(CLASS::IN) || !names.iter().any(is_asked) {
        *reply.rcode_mut() = RCODE::Refused;
    } else {
        reply.set_flags(PacketFlag::AUTHORITATIVE_ANSWER);
        let mut records = addresses.into_iter().map(|address| match address {
            IpAddr::V4(address) => (TYPE::A, RData::A(address.into())),
            IpAddr::V6(address) => (TYPE::AAAA, RData::AAAA(address.into())),
        });
        // RFC 8482 lets one record answer a question for any.
        if let Some((_, data)) = records.find(|(kind, _)| [QTYPE::TYPE(*kind), QTYPE::ANY].contains(&question.qtype)) {
            reply.answers.push(ResourceRecord::new(question.qname.clone(), CLASS::IN, TTL_SECONDS, data));
        }
    }
    let bytes = reply.build_bytes_vec_compressed().ok().filter(|it| it.len() <= query.len() + LONGEST_RECORD)?;
    Some(Answer { bytes, is_refusal: reply.rcode() != RCODE::NoError })
}
