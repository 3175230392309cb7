"""cashcast"""
