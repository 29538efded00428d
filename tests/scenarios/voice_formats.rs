//! Handsets that negotiate their voice differently from ours.
