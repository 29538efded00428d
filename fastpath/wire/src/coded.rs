//! Numbers on the wire as enums.

/// An enum whose variants have numbers on the wire.
macro_rules! coded {
    ($(#[$meta:meta])* $name:ident: $code:ty { $($(#[$doc:meta])* $variant:ident = $value:literal,)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $name {
            $($(#[$doc])* $variant = $value,)+
        }

        impl $name {
            pub const fn code(self) -> $code {
                self as $code
            }

            pub const fn from_code(code: $code) -> Option<Self> {
                match code {
                    $($value => Some(Self::$variant),)+
                    _ => None,
                }
            }
        }
    };
}
