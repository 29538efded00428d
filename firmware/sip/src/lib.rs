//! Sans-IO SIP transactions, dialogs, subscriptions and digest.
