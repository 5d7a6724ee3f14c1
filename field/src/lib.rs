//! Field links: the yard's free-length meter, and the duplicated МКПД bus.
