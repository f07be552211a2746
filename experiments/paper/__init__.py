"""The experiments of Egea, Martí and Banga: their protocols, their measures and published figures."""
