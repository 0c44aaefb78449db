"""Any ``torch.nn.Module`` as a classifier. Every module here but ``arguments`` imports torch.

``classifier`` is the estimator, and ``foreign`` and ``for_skorch`` take other people's code.
``probing`` finds a module's ``habits``, by which ``network`` gives ``training`` and the steps one
interface. ``sharing`` recalls a training that another fold has run.
"""
