//! The real `talkgate` binary, judged from outside by the kernel, SIPp, tshark and xmllint.

mod cores;
mod demo;
mod gateway;
mod group_call;
mod process;
mod sipp;
mod sipp_calls;
mod sipp_private_calls;
mod tshark;
