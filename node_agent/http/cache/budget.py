"""A bound on bytes that are not the store's."""


class Budget:
    def __init__(self, most: int) -> None:
        self.most, self.used = most, 0

    def take(self, size: int) -> bool:
        if self.used + size > self.most:
            return False
        self.used += size
        return True

    def give_back(self, size: int) -> None:
        self.used -= size
