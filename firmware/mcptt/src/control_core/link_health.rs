//! What the operator is told of links that pass SIP but no floor messages.
