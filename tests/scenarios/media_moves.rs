//! A handset's media move to other ports and addresses.
