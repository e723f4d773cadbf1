"""The paper's simulation study and its application to emissions."""
