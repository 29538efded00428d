//! SIP message bodies: multipart, SDP and the MCPTT XML documents.
